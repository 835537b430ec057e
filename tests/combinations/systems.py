"""Systems drawn from the format's features, and their statistics from code of their own."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import qkdrate

SOURCES = ("photons", "three states", "dot", "laser", "decoys", "decoys by basis", "pair")
RECEIVERS = ("exact", "weak", "passive", "uneven", "one photon")
SIFTINGS = ("Z", "both", "no clicks")
ANGLES = {"H": 0, "V": math.pi / 2, "D": math.pi / 4, "A": -math.pi / 4}
KETS = {"H": "zero", "V": "one", "D": "plus", "A": "minus"}
PHOTON_NUMBERS = (0.4, 0.599, 0.001)
OF_SOURCES = {
    "intensities": 0.02,
    "angle": 0.01,
    "leakage": 1e-7,
    "side_channel": 1e-6,
    "phase_uniformity": 0.99,
}
OF_RECEIVERS = {"efficiencies": 0.04, "dark_count": 0.5}


@dataclass(frozen=True)
class System:
    """A `pair` is entangled between two receivers, of which A's is perfect.

    With `tolerances`, counts come from devices at a corner of their limits.
    """

    source: str
    receiver: str
    evidence: str
    statistics: str
    sifting: str
    key: str
    finite: bool
    loss_db: float
    error: float
    pz: float
    efficiency: float = 1.0
    code: float = 1.1
    rounds: int = 10**10
    seed: int = 0
    more: str = ""
    source_more: str = ""
    receiver_more: str = ""
    tolerances: tuple = ()

    @classmethod
    def drawn(cls, seed, **fixed):
        """The first draw that has the `fixed` features and that the format allows."""
        random = np.random.default_rng(seed)
        while True:
            ways = SOURCES, RECEIVERS, ("link", "channel", "table", "summary"), ("all", "bases")
            features = [str(random.choice(way)) for way in (*ways, SIFTINGS, ["A", "A", "B"])]
            numbers = random.uniform([0.5, 0.004, 0.55, 0.3], [6, 0.02, 0.8, 0.9]).round(3).tolist()
            system = replace(cls(*features, bool(random.integers(2)), *numbers, seed=seed), **fixed)
            if system.receiver in ("exact", "one photon"):
                system = replace(system, efficiency=1.0)
            if system.is_allowed:
                return system

    @classmethod
    def tolerant(cls, seed, **fixed):
        """A draw with one or two of the tolerances that its devices can have."""
        random = np.random.default_rng([seed, 1])
        system = cls.drawn(seed, **{"source": str(random.choice(SOURCES[:-1]))} | fixed)
        lacking = {"intensities", "phase_uniformity"} if None in system.intensities else set()
        lacking |= set() if system.dark else {"dark_count"}
        keys = [key for key in OF_SOURCES | OF_RECEIVERS if key not in lacking]
        return system.but(tolerances=tuple(dict.fromkeys(random.choice(keys, 2).tolist())))

    def off(self, key, *labels):
        """The real device's error in this, at one end of its limits."""
        sign = np.random.default_rng([self.seed, *"".join([key, *labels]).encode()]).choice([-1, 1])
        return sign * (OF_SOURCES | OF_RECEIVERS)[key] * (key in self.tolerances)

    @property
    def is_allowed(self):
        has_kets = self.source in ("photons", "three states", "pair")
        return not (
            (not has_kets and (self.evidence == "channel" or self.receiver == "one photon"))
            or (self.source == "pair" and (self.evidence == "link" or self.has_flags))
            or (self.evidence == "summary" and self.statistics == "all")
            or (self.sifting == "no clicks" and self.key == "B")
        )

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def has_flags(self):
        is_unsure = self.receiver != "one photon" and OF_RECEIVERS.keys() & self.tolerances
        return self.receiver in ("passive", "uneven") or bool(is_unsure)

    @property
    def signals(self):
        return "HVD" if self.source == "three states" else "HVDA"

    @property
    def outcomes(self):
        return (*"HVDA", "none", *["multi"] * self.has_flags)

    @property
    def intensities(self):
        """The mean photon number and the share of each."""
        if self.source == "laser":
            return {"signal": (0.05, 1)}
        decoys = {"signal": (0.5, 0.6), "decoy": (0.125, 0.3), "vacuum": (0, 0.1)}
        return decoys if self.source.startswith("decoys") else {None: (None, 1)}

    def choices(self, intensity=None):
        pz = 0.5 if (self.source, intensity) == ("decoys by basis", "decoy") else self.pz
        test = (1 - pz) / (len(self.signals) - 2)
        return {a: round(pz / 2 if a in "HV" else test, 9) for a in self.signals}

    @property
    def efficiencies(self):
        ratios = (1, 0.9, 0.95, 1) if self.receiver in ("uneven", "one photon") else (1,) * 4
        return {b: round(self.efficiency * r, 9) for b, r in zip("HVDA", ratios, strict=True)}

    @property
    def dark(self):
        return 2e-6 * (self.receiver in ("passive", "weak"))

    def table(self):
        """The chance of each intensity, signal and outcome."""
        return {
            (intensity, a, b): share * chosen * chance
            for intensity, (mean, share) in self.intensities.items()
            for a, chosen in self.choices(intensity).items()
            for b, chance in self._detected(a, mean).items()
        }

    def _detected(self, signal, mean):
        """Photons go their own ways, so the chance of silence follows from their number's."""

        angle = ANGLES[signal] + self.off("angle", signal)
        mean = mean and mean * (1 + self.off("intensities", signal, str(mean)))
        real = {b: e * (1 + self.off("efficiencies", b)) for b, e in self.efficiencies.items()}
        dark = {b: self.dark * (1 + self.off("dark_count", b)) for b in real}

        def silent(detectors, split):
            seen = 0
            for b in detectors:
                aligned = math.cos(angle - ANGLES[b]) ** 2
                reaching = aligned * (1 - 2 * self.error) + self.error
                seen += split[b] * real[b] * reaching * 10 ** (-self.loss_db / 10)
            numbers = PHOTON_NUMBERS if self.source == "dot" else (0, 1)
            unseen = sum(p * (1 - seen) ** n for n, p in enumerate(numbers))
            return math.prod(1 - dark[b] for b in detectors) * (
                unseen if mean is None else math.exp(-mean * seen)
            )

        ratio = {b: self.pz if b in "HV" else 1 - self.pz for b in "HVDA"}
        banks = [(ratio[bank[0]], bank, dict.fromkeys(bank, 1)) for bank in ("HV", "DA")]
        found = dict.fromkeys(self.outcomes, 0.0)
        for chance, bank, split in [(1, "HVDA", ratio)] if self.receiver == "passive" else banks:
            none = silent(bank, split)
            alone = {b: silent(bank.replace(b, ""), split) - none for b in bank}
            several = max(1 - none - sum(alone.values()), 0)
            found["none"] += chance * none
            for b in bank:
                found[b] += chance * (alone[b] + several / 2 * (not self.has_flags))
            if self.has_flags:
                found["multi"] += chance * several
        return found

    def counts(self):
        table = self.table()
        chances = np.array([*table.values()])
        drawn = np.random.default_rng(self.seed).multinomial(self.rounds, chances / chances.sum())
        return dict(zip(table, drawn.tolist(), strict=True))

    @property
    def entries(self):
        """The labels of A and of B in each entry of sifting."""
        first = ("HV", ("H", "V", "none")[: 2 + (self.sifting == "no clicks")])
        return [first, (self.signals[2:], "DA")][: 1 + (self.sifting == "both")]

    @property
    def bases(self):
        bases = {"Z": self.entries[0], "X": (self.signals[2:], "DA")}
        return bases | ({"multi": (self.signals, ["multi"])} if self.has_flags else {})

    @property
    def test(self):
        """Where both bases give key, a key length needs some of their rounds revealed."""
        return 0.1 * (self.finite and self.sifting == "both")

    def csv(self, form=None):
        counts, random = self.counts(), np.random.default_rng(self.seed)
        is_kept = {(a, b) for sides in self.entries for a, b in itertools.product(*sides)}
        tested = {c: random.binomial(n, self.test) * (c[1:] in is_kept) for c, n in counts.items()}
        layers = [counts, tested][: 1 + bool(self.test)]
        if (form or self.evidence) == "table":
            rows = [("intensity", "A", "B", *("count", "tested")[: len(layers)])]
            rows += [(*cell, *(layer[cell] for layer in layers)) for cell in counts]
            if self.source == "pair":
                rows += [(None, "none", b, *[0] * len(layers)) for b in self.outcomes]
        else:
            numbers = ("detections", "errors", "tested", "tested_errors")
            rows = [("intensity", "basis", *numbers[: 2 * len(layers)])]
            for intensity, name in itertools.product(self.intensities, self.bases):
                sums = [n for layer in layers for n in self._sums(layer, intensity, name)]
                rows.append((intensity, name, *sums))
        has_column = None not in self.intensities
        return "".join(",".join(map(str, row[not has_column :])) + "\n" for row in rows)

    def _sums(self, table, intensity, basis):
        pairs = itertools.product(*map(enumerate, self.bases[basis]))
        cells = [(i != j, table[intensity, a, b]) for (i, a), (j, b) in pairs]
        errors = "" if basis == "multi" else sum(n for is_error, n in cells if is_error)
        return sum(n for _, n in cells), errors

    def yaml(self):
        def entry(sides):
            return "{{A: [{}], B: [{}]}}".format(*map(", ".join, sides))

        lines = [
            "systems:",
            f"  A: {{{self._source()}{self.source_more}{self._limits(OF_SOURCES)}}}",
            f"  B: {{{self._receiver()}{self.receiver_more}{self._limits(OF_RECEIVERS)}}}",
            self._evidence(),
            f"sifting: [{', '.join(map(entry, self.entries))}]",
            f"key: {self.key}",
            f"error_correction: {{efficiency: {self.code}}}",
        ]
        if self.statistics == "bases":
            listed = ", ".join(f"{name}: {entry(sides)}" for name, sides in self.bases.items())
            lines += [f"bases: {{{listed}}}", "statistics: bases"]
        if self.finite:
            lines.append(f"finite: {{rounds: {self.rounds}, epsilon: 1e-9, test: {self.test}}}")
        return "\n".join([*lines, self.more])

    def _limits(self, known):
        stated = ", ".join(f"{key}: {known[key]}" for key in self.tolerances if key in known)
        return f", tolerances: {{{stated}}}" * bool(stated)

    def _bank(self):
        bases = "[{H: zero, V: one}, {D: plus, A: minus}]"
        return f"detectors: {bases}, probabilities: [{self.pz}, {1 - self.pz:.9g}]"

    def _source(self):
        if self.source == "pair":
            return self._bank()
        kets = ", ".join(f"{a}: {KETS[a]}" for a in self.signals)
        text = f"{{{kets}}}, probabilities: {[*self.choices().values()]}"
        if None in self.intensities:
            return f"signals: {text}" + f", photon_numbers: {[*PHOTON_NUMBERS]}" * (
                self.source == "dot"
            )
        means, shares = ({k: v[n] for k, v in self.intensities.items()} for n in (0, 1))
        text += f", intensities: {means}, intensity_probabilities: {[*shares.values()]}"
        if self.source == "decoys by basis":
            text += f", probabilities_by_intensity: {{decoy: {[*self.choices('decoy').values()]}}}"
        return f"coherent: {text}, phases: continuous, cutoff: 6"

    def _receiver(self):
        text = self._bank()
        if set(self.efficiencies.values()) != {1}:
            text += f", efficiencies: {self.efficiencies}"
        text += f", dark_count: {self.dark}" * bool(self.dark)
        more = {"passive": ", choice: passive", "one photon": ", assume_one_photon: true"}
        return text + more.get(self.receiver, "")

    def _evidence(self):
        passing = f"10^(-{self.loss_db} / 10)"
        if self.evidence == "link":
            return f"link: {{loss_db: {self.loss_db}, misalignment: {self.error}}}"
        if self.evidence == "channel" and self.source == "pair":
            half = "kron(proj(ket(0, 3)) + proj(ket(1, 3)), {}) / 2"
            mixed = half.format("(proj(ket(0, 3)) + proj(ket(1, 3))) / 2")
            seen = f"(1 - 2 * e) * proj((ket(0, 9) + ket(4, 9)) / sqrt(2)) + 2 * e * {mixed}"
            state = f"t * ({seen}) + (1 - t) * {half.format('proj(ket(2, 3))')}"
            return f"define: {{e: {self.error}, t: {passing}}}\nstate: {state}"
        if self.evidence == "channel":
            return f"channel:\n  - depolarizing(2 * {self.error})\n  - loss({passing})"
        return f"data: {{file: counts.csv, rounds: {self.rounds}}}"

    def load(self, yaml=None, csv=None):
        """Write the files into the current folder."""
        Path("counts.csv").write_text(csv or self.csv())
        Path("system.yaml").write_text(yaml or self.yaml())
        return qkdrate.load("system.yaml")

    def rate(self):
        """Before it is cut off at 0, so that systems without key can be compared too."""
        result = self.load().rate()
        assert result.passed, (self, result.message)
        return result.signed_rate
