"""Systems without optics: operators, and measurements of entangled qudits."""

from benchmarks.drawn.draw import Draw, Section, biased


def operators(draw: Draw) -> Section:
    """Error rates in unbiased bases: one for each basis, or for each of its outcomes."""
    d = draw.choice(2, 2, 3, 4, 5, 7, 8)
    bases = draw.choice(*range(2, d + 2))
    is_by_outcome = draw.chance(0.5)
    error = draw.uniform(0.01, 0.08)
    draw.choose_flaws("errors", "states")
    constraints = {}
    for k in range(bases):
        turn = "turn * " if k and "states" in draw.flaws else ""
        hits = f"A(v) * B({turn}conj(v))"
        if is_by_outcome:
            operator = f"[A(v) - {hits} for v in mub({d}, {k})]"
            value: object = [f"{draw.off('errors', error)} / {d}" for _ in range(d)]
        else:
            operator = f"1 - sum({hits} for v in mub({d}, {k}))"
            value = draw.off("errors", error)
        constraints[f"basis_{k}"] = {"operator": operator, "value": value}
    return {
        **_turn(draw, d),
        "systems": {"A": d, "B": d},
        "key_map": f"[A(j) for j in range({d})]",
        "constraints": constraints,
        "error_correction": {"error_rate": f"1.05 * {error}"},
    }


def qudits(draw: Draw) -> Section:
    """Whole tables of outcomes, in unbiased bases or in bases that overlap neighbouring states."""
    if draw.chance(0.5):
        d = draw.choice(4, 6, 8)
        pairs = (
            f"normalize(ket(j, {d}) + s * ket(j + 1, {d})) for j in range({{}}, {d - 1}, 2) "
            "for s in [1, -1]"
        )
        tests = [f"[{pairs.format(0)}]", f"[ket(0, {d}), ket({d - 1}, {d}), *[{pairs.format(1)}]]"]
    else:
        d = draw.choice(2, 3, 4, 5, 7)
        tests = [f"mub({d}, {k})" for k in range(1, draw.choice(2, 3))]
    pz, visibility = draw.uniform(0.6, 0.95), draw.uniform(0.9, 0.99)
    draw.choose_flaws("amplitudes", "states", "probabilities")

    def party(ket: str) -> Section:
        shares = draw.probabilities(biased(pz, 1 + len(tests), 1))
        bases = zip(shares, [f"mub({d}, 0)", *tests], strict=True)
        effects = ", ".join(f"*[{p} * proj({ket}) for v in {basis}]" for p, basis in bases)
        return {"measurement": f"[{effects}]"}

    terms = (f"{draw.off('amplitudes', 1)} * ket({j * (d + 1)}, {d * d})" for j in range(d))
    pair = f"normalize({' + '.join(terms)})"
    return {
        **_turn(draw, d),
        "systems": {"A": party("v"), "B": party("turn * " * ("states" in draw.flaws) + "conj(v)")},
        "state": f"{visibility} * proj({pair}) + (1 - {visibility}) * eye({d * d}) / {d * d}",
        **draw.key({"A": f"range({d})", "B": f"range({d})"}),
        **draw.finite(1e7, 1e10),
    }


def _turn(draw: Draw, d: int) -> Section:
    """Crosstalk: each basis state is rotated a little into the next."""
    if "states" not in draw.flaws:
        return {}
    rotations = []
    for j in range(d - 1):
        blocks = [f"eye({j})"] * (j > 0) + [f"rotation({draw.error('states')})"]
        blocks += [f"eye({d - j - 2})"] * (j < d - 2)
        rotations.append(f"dsum({', '.join(blocks)})" if d > 2 else blocks[0])
    return {"define": {"turn": " * ".join(rotations)}}
