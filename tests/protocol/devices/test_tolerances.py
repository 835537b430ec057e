"""Reading tolerances, and what they do to a rate. tests/attacks has their soundness."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import qkdrate
from qkdrate import InputError
from qkdrate.certificate.verify import verify_plan
from tests.closed_forms import h

BB84 = "{H: zero, V: one, D: plus, A: minus}"
PHOTONS = f"signals: {BB84}"
LASER = f"coherent: {BB84}, intensities: {{signal: 0.1, vacuum: 0}}, phases: continuous, cutoff: 2"
DETECTORS = "detectors: [{H: zero, V: one}, {D: plus, A: minus}]"
PASSIVE = f"{DETECTORS}, choice: passive, dark_count: 1e-5"
LINK = "link: {loss_db: 3, misalignment: 1%}"


def system(sent="", seen="", source=PHOTONS, receiver=PASSIVE, rest=LINK):
    first, second = (f", tolerances: {{{own}}}" * bool(own) for own in (sent, seen))
    return (
        f"parameters: {{x: 0}}\nsystems:\n  A: {{{source}{first}}}\n  B: {{{receiver}{second}}}\n"
        f"{rest}\nsifting: [{{A: [H, V], B: [H, V]}}]\nkey: A\n"
    )


@pytest.fixture
def load(scratch):
    def loaded(text):
        (scratch / "p.yaml").write_text(text, encoding="utf-8")
        return qkdrate.load("p.yaml")

    return loaded


def test_tolerances_of_0_leave_the_problem_as_it_is(read):
    sent = "intensities: 0, angle: 0, leakage: 0, side_channel: 0, phase_uniformity: 1"
    exact, zero = (
        read(system(*own, LASER, DETECTORS)).compile()
        for own in (("", ""), (sent, "efficiencies: [1, 1], dark_count: 0"))
    )
    assert np.array_equal(exact.problem.operators.value, zero.problem.operators.value)
    assert np.array_equal(exact.problem.lower, zero.problem.lower)
    assert exact.premises == zero.premises


@pytest.mark.parametrize(
    ("sent", "seen", "source", "wide"),
    [
        ("angle: x", "", PHOTONS, 0.05),
        ("leakage: x**2", "", PHOTONS, 0.05),
        ("intensities: x", "", LASER, 0.1),
        ("", "efficiencies: {V: x}", PHOTONS, 0.2),
    ],
)
def test_the_rate_falls_from_that_of_exact_devices(rate, sent, seen, source, wide):
    exact, *rates = (rate(system(sent, seen, source), x=x) for x in (0, 1e-7, wide))
    assert exact >= rates[0] > rates[1] > 0
    assert rates[0] == pytest.approx(exact, rel=1e-4)


def test_leakage_costs_what_a_quantum_coin_allows(rate):
    """Without loss or errors, bases of the fidelity F give 1 − h(1 − F)."""
    receiver = "measurement: " + re.sub(r"[a-z]+", r"proj(\g<0>) / 2", BB84)
    text = system("leakage: x", "", PHOTONS, receiver, "channel: depolarizing(0)")
    # Two signals that are each within the angle of the nominal ones are within twice that.
    coin = 1 - h(math.sin(2 * math.asin(0.001**0.5)) ** 2)
    assert 0.999 * coin <= 4 * rate(text, x=0.001) <= coin


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        (system("angle: -0.1"), 3, "must be from 0 to 1.57"),
        (system("", "efficiencies: -1%"), 4, "must be from 0 to 1"),
        (system("", "efficiencies: 5"), 4, "Write a share"),
        (system("", "dark_count: [2e-5, 0]"), 4, r"reversed. Write \[0, 2e-05\]"),
        (system("", "dark_count: [0, 1e-6]"), 4, "leaves out the nominal value, 1e-05"),
        (system("", "dark_count: [0, 1e-6, 1]"), 4, "an interval"),
        (system("", "dark_count: 5%", receiver=DETECTORS), 4, "nominal value is 0"),
        (system("", "efficiencies: {X: 1%}"), 4, "unknown label"),
        (system("intensities: {decoy: 1%}", source=LASER), 3, "unknown label"),
        (system("intensities: {vacuum: 1%}", source=LASER), 3, "nominal value is 0"),
        (system("intensities: 1%"), 3, "only coherent signals"),
        (system("phase_uniformity: 0.9"), 3, "phases: continuous"),
        (system("efficiencies: 1%"), 3, "a source has no such tolerance"),
        (system("", "angle: 0.1"), 4, "a receiver has no such tolerance"),
        (system("angle: 0.1", source="gram: [[1, 0], [0, 1]]"), 3, "no modes"),
        (
            system(
                seen="efficiencies: 20%",
                receiver=DETECTORS.replace("one", "plus", 1) + ", efficiencies: 0.55",
            ),
            4,
            "would amplify light",
        ),
        (
            system("angle: 0.1", rest=f"{LINK}\nconstraints: [{{operator: A('H'), min: 0}}]"),
            6,
            "constraints cannot be combined with the tolerance angle of A",
        ),
    ],
)
def test_a_wrong_tolerance_gets_a_located_error(read, text, line, says):
    with pytest.raises(InputError, match=rf"p.yaml:{line}: .*{says}"):
        read(text).compile()


def test_each_tolerance_is_a_premise_with_a_cost(load):
    both = system("angle: 0.02", "efficiencies: {H: 10%}")
    result = load(both).using(explain=True).rate()
    stated = {"A.tolerances.angle", "B.tolerances.efficiencies", "tolerances"}
    assert stated <= {premise.id for premise in result.premises}
    others = (system("", "efficiencies: {H: 10%}"), system("angle: 0.02"), system())
    for cost, text in zip(result.tolerance_costs, others, strict=True):
        assert cost.without == pytest.approx(load(text).rate().key_rate, rel=1e-6)
        assert cost.cost == cost.without - result.key_rate > 0
    assert qkdrate.Result.from_record(result.to_record()) == result


def test_limits_too_wide_give_0_and_say_so(load):
    result = load(system("angle: pi / 2")).rate()
    assert result.key_rate == 0
    assert "too wide for any key: exact devices would give" in result.notes[0]


def write_counts(efficiency):
    """Single photons at a passive receiver whose V detector has this efficiency."""
    kets = dict(zip("HVDA", np.radians([0, 90, 45, 135]), strict=True))
    lines = ["A,B,count"]
    for a, sent in kets.items():
        seen = {b: 0.01 + 0.98 * math.cos(sent - own) ** 2 for b, own in kets.items()}
        clicks = {b: int(1e8 * p * (efficiency if b == "V" else 1)) for b, p in seen.items()}
        clicks |= {"none": 10**9 - sum(clicks.values()), "multi": 0}
        lines += [f"{a},{b},{count}" for b, count in clicks.items()]
    with open("counts.csv", "w", encoding="utf-8") as stream:
        stream.write("\n".join(lines))


def test_counts_outside_the_limits_name_one_that_fits(load):
    write_counts(0.9)
    receiver, rest = f"{DETECTORS}, choice: passive", "data: counts.csv"

    def result(limits):
        return load(system("", f"efficiencies: {{V: {limits}}}", PHOTONS, receiver, rest)).rate()

    assert result("10%").has_key
    advice = re.search(r"efficiencies of B from .* to \{.*V: (\[.*?\])", result("2%").message)
    assert 0.86 < float(advice[1].strip("[]").split(",")[0]) < 0.95
    assert result(advice[1]).has_key


def test_a_plan_verifies_only_with_a_state_that_meets_its_limits(load, cli):
    protocol = load(system("angle: 0.02", rest=f"{LINK}\nfinite: {{rounds: 1e8}}"))
    assert cli("plan", "p.yaml", "-o", "plan.npz").status == 0
    assert cli("verify", "plan.npz", "--protocol", protocol.file).status == 0
    plan = qkdrate.read_plan("plan.npz")
    for centre in (None, -plan.classes.centre):
        verdict = verify_plan(replace(plan, classes=replace(plan.classes, centre=centre)))
        assert "not that of a state" in verdict.message


def test_signals_by_intensity_equal_intensities_by_signal(rate):
    """Key in Z at 0.5 and tests in X at 0.1, in two spellings."""
    laser = f"coherent: {BB84}, phases: continuous, cutoff: 3, intensities: "
    apart = (
        "{key: 0.5, test: 0.1, vacuum: 0}, probabilities: [0, 0, 0.5, 0.5], "
        "probabilities_by_intensity: {key: [0.5, 0.5, 0, 0]}"
    )
    together = "{key: {H: 0.5, V: 0.5, D: 0.1, A: 0.1}, vacuum: 0}"
    first, second = (rate(system(source=laser + own)) for own in (apart, together))
    assert first == pytest.approx(2 * second, rel=1e-6)


def test_a_detector_that_leaks_is_one_behind_a_noisy_channel(read):
    leaky = DETECTORS.replace("zero", "0.98 * proj(zero) + 0.01 * eye(2)")
    leaky = leaky.replace("V: one", "V: 0.98 * proj(one) + 0.01 * eye(2)")
    found = read(system(receiver=leaky, rest="link: {loss_db: 10}")).compile()
    assert found.leak == pytest.approx(0.1 / 4 * h(0.01))


def test_the_efficiency_advised_for_skew_detectors_is_the_most_that_works(read):
    skew = DETECTORS.replace("one", "plus", 1) + ", choice: passive"
    with pytest.raises(InputError, match=r"add up to 1\.707.* 0\.585 or less"):
        read(system(receiver=skew)).compile()
    assert read(system(receiver=f"{skew}, efficiencies: 0.585")).compile().leak > 0


def test_leakage_covers_a_label_of_the_intensity_on_single_photons(rate, monkeypatch):
    """Such photons are rare, so their own fidelity may be far below that of the whole pulse."""
    from qkdrate.model import sources
    from qkdrate.model.mixture import Mixture

    text = """\
systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 0.5, decoy: 0.1, vacuum: 0}
    phases: continuous
  B: {detectors: [{H: zero, V: one}, {D: plus, A: minus}]}
link: {loss_db: 20, misalignment: 1%, dark_count: 1e-6}
sifting: [{A: [H, V], B: [H, V]}]
key: A
"""
    leakage, beside = (
        rate(text.replace("continuous", f"continuous\n    tolerances: {{{key}: 1e-6}}"))
        for key in ("leakage", "side_channel")
    )
    plain = sources._Photons.components

    def labelled(*arguments):
        vacuum, one, more = plain(*arguments)
        share = np.sqrt(1e-6 / np.maximum(one.low[..., None], 1e-6))
        label = np.array([1, -1, 0])[:, None, None] * share
        kets = np.concatenate([np.sqrt(1 - share**2) * one.kets, label * one.kets], axis=2)
        return [vacuum, Mixture.of(kets, one.low, one.high), more]

    monkeypatch.setattr(sources._Photons, "components", labelled)
    assert 0.95 * (attacked := rate(text)) < leakage < attacked < 0.95 * beside


def test_a_nearly_empty_intensity_may_have_signals_of_its_own(rate):
    text = """\
systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 0.3, vacuum: 0}
    probabilities_by_intensity: {signal: [0.5, 0.5, 0, 0]}
    phases: continuous
    tagged_from: 3
    tolerances: {intensities: {vacuum: [0, 1e-4]}}
  B: {detectors: [{H: zero, V: one}, {D: plus, A: minus}]}
link: {loss_db: 3}
sifting: [{A: [H, V], B: [H, V]}]
key: A
"""
    # No light is sent in the second basis, so nothing shows that the key is secret.
    assert rate(text) < 1e-9


@pytest.mark.parametrize("written", ["1e-5", "{H: 1e-5}", "1e-3", "1e-5 + x"])
def test_a_bare_number_that_may_be_a_dark_count_is_refused_with_both_readings(read, written):
    with pytest.raises(InputError, match=r"p.yaml:4: .*could be a dark count") as refusal:
        read(system("", f"dark_count: {written}")).compile()
    for advised in re.search(r"such as (\[.*\]), or a share as (.*%)", str(refusal.value)).groups():
        assert read(system("", f"dark_count: {advised}")).compile().tolerances


@pytest.mark.parametrize(("written", "share"), [("0.0001%", 1e-6), ("50%", 0.5), ("0.5", 0.5)])
def test_a_share_of_a_dark_count_stays_one(read, written, share):
    (stated,) = read(system("", f"dark_count: {written}")).compile().tolerances
    assert stated.tolerance.high == pytest.approx(1e-5 * (1 + share), rel=1e-12)


def test_only_a_simulation_rests_on_the_nominal_statistics(load):
    def says_so(result):
        stated = "tolerances.nominal" in [premise.id for premise in result.premises]
        assert stated == any("show the nominal statistics" in note for note in result.notes)
        return stated

    seen, receiver = "efficiencies: {V: 10%}", f"{DETECTORS}, choice: passive"
    write_counts(0.95)
    assert says_so(load(system("", seen)).rate()) and not says_so(load(system()).rate())
    assert not says_so(load(system("", seen, PHOTONS, receiver, "data: counts.csv")).rate())
    finite = load(system("", seen, PHOTONS, receiver, f"{LINK}\nfinite: {{rounds: 4e9}}"))
    assert says_so(finite.rate())
    assert not says_so(qkdrate.length(qkdrate.plan(finite), "counts.csv"))


@pytest.mark.parametrize("finite", ["", "finite: {rounds: 1e13}"])
def test_the_worst_corner_gets_what_its_own_statistics_get(load, cli, finite):
    """Those are the nominal ones of a file with the same limits, and the corner's devices."""
    limits, rest = "dark_count: [5e-6, 2e-5]", f"link: {{loss_db: 30, misalignment: 1%}}\n{finite}"
    result = load(system("", limits, rest=rest)).using(explain=True).rate()
    assert "The worst corner found is forecast" in cli("run", "p.yaml", "--explain").stdout
    assert result.worst_corner.devices == {f"B.dark_count.{label}": 2e-5 for label in "HVDA"}
    noisy = load(system("", limits, receiver=PASSIVE.replace("1e-5", "2e-5"), rest=rest)).rate()
    assert result.worst_corner.key == pytest.approx(noisy.key_length or noisy.key_rate, rel=2e-3)
    assert 0 < noisy.key_rate < 0.9 * result.key_rate
    assert qkdrate.Result.from_record(result.to_record()) == result


def test_turned_kets_are_a_corner_of_a_channel(load):
    """Signals that are each turned by x are wrong with the chance sin²x."""
    text = system("angle: 0.05", "", PHOTONS, DETECTORS, "channel: [depolarizing(0), loss(1)]")
    result = load(text).using(explain=True).rate()
    assert {abs(angle) for angle in result.worst_corner.devices.values()} == {0.05}
    assert 0 < result.worst_corner.key < min(result.key_rate, (1 - h(math.sin(0.05) ** 2)) / 4)
