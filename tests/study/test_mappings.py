"""Protocols that are built in Python, and what is written of them."""

import io
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat

import qkdrate
from tests.closed_forms import bb84

ERRORS_IN_Z, ERRORS_IN_X = np.diag([0, 1, 1, 0]), (np.eye(4) - np.fliplr(np.eye(4))) / 2


class Quantity(np.ndarray):
    """As unit libraries build theirs."""

    unit = "%"


def from_arrays(in_x=ERRORS_IN_X, **changes):
    document = {
        "parameters": {"Q": {"default": np.float64(0.05), "range": np.array([0, 0.1])}},
        "systems": {"A": 2, "B": np.int64(2)},
        "key_map": [np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1])],
        "constraints": {
            "E_Z": {"operator": sparse.csr_array(ERRORS_IN_Z), "value": "Q"},
            "E_X": {"operator": in_x, "value": "Q"},
        },
        "error_correction": {"error_rate": "Q"},
    }
    return qkdrate.load(document | changes)


def test_qutip_objects_give_the_rate_of_the_file():
    qutip = pytest.importorskip("qutip")
    zero, one = qutip.basis(2, 0), qutip.basis(2, 1)
    kets = {"H": zero, "V": one, "D": (zero + one).unit(), "A": (zero - one).unit()}
    pad, paulis = qutip.Qobj(np.eye(3, 2)), (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
    noise = 0.97 * qutip.to_super(qutip.qeye(2)) + 0.01 * sum(map(qutip.to_super, paulis))
    effects = {label: (pad @ ket).proj() / 2 for label, ket in kets.items()}
    document = {
        "systems": {
            "A": {"signals": kets},
            "B": {"measurement": effects | {"none": qutip.basis(3, 2)}},
        },
        "channel": [noise, "loss(0.1)"],
        "sifting": [{"A": pair, "B": pair} for pair in (("H", "V"), ("D", "A"))],
        "key": "A",
    }
    expected = qkdrate.load("bb84_lossy.yaml").rate().key_rate
    assert qkdrate.load(document).rate().key_rate == pytest.approx(expected, rel=1e-8)
    for wrong, message in ((zero.dag(), "type bra"), (-noise, "not completely positive")):
        with pytest.raises(qkdrate.InputError, match=rf"channel\[0\]: .*{message}"):
            qkdrate.load(document | {"channel": [wrong]})


def test_it_is_swept_in_parallel_and_certified():
    protocol = from_arrays().using(certify=True, attack=True)
    results = list(qkdrate.sweep(protocol, {"Q": [0.02, 0.05]}, jobs=2))
    assert [r.key_rate for r in results] == pytest.approx([bb84(0.02), bb84(0.05)], abs=1e-8)
    assert results[0].attack.state.shape == (4, 4)
    assert qkdrate.verify(results[0].certificate, protocol).key_rate == results[0].key_rate
    assert not qkdrate.verify(results[0].certificate, from_arrays(ERRORS_IN_Z)).accepted


def test_it_keeps_its_own_copy_of_an_array():
    protocol = from_arrays(array := ERRORS_IN_X.copy())
    array[:] = ERRORS_IN_Z
    assert protocol.rate().key_rate == pytest.approx(bb84(0.05), abs=1e-8)
    assert protocol.source.fingerprint != from_arrays(array).source.fingerprint


def test_a_saved_protocol_gives_the_same_result(scratch, cli):
    protocol = from_arrays(name="it's: [θ]", define={"z": 1 - 2e-5j}, compare={"y": "im(z)"})
    qkdrate.write_protocol(protocol, scratch / "it's.yaml")
    result = protocol.using(certify=True).rate()
    qkdrate.write_certificate(result.certificate, "proof.npz")
    (record,) = cli("run", "it's.yaml", "--format", "json").records
    assert (record["key_rate"], record["protocol"]) == (result.key_rate, "it's: [θ]")
    assert record["compare"] == {"y": -2e-5}
    assert cli("verify", "proof.npz", "--protocol", "it's.yaml").status == 0


def test_a_saved_protocol_never_reads_the_arrays_of_a_later_one(scratch):
    qkdrate.write_protocol(from_arrays(ERRORS_IN_Z), "draft.yaml")
    qkdrate.write_protocol(qkdrate.load("draft.yaml"), "kept.yaml")
    assert not qkdrate.load("kept.yaml").rate().has_key
    qkdrate.write_protocol(from_arrays(), "draft.yaml")
    with pytest.raises(qkdrate.InputError, match=r"draft\.arrays\.npz: unknown array"):
        qkdrate.load("kept.yaml").rate()


def test_counts_are_saved_beside_it_but_never_over_other_ones(scratch):
    protocol = qkdrate.load("bb84_summary.yaml")
    qkdrate.write_protocol(protocol, "copy.yaml")
    assert qkdrate.load("copy.yaml").source.fingerprint == protocol.source.fingerprint
    Path("bb84_summary.csv").write_text("other counts")
    with pytest.raises(qkdrate.InputError, match="another folder"):
        qkdrate.write_protocol(protocol, "copy.yaml")


def test_settings_are_not_dropped_in_silence(scratch):
    for protocol in (from_arrays().using({"Q": 0}), qkdrate.load("bb84_finite", asymptotic=True)):
        with pytest.raises(qkdrate.InputError, match="no place for the settings"):
            qkdrate.write_protocol(protocol, "copy.yaml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"in_x": np.eye(2)}, r"constraints.E_X.operator: a 2×2 matrix, but"),
        ({"in_x": np.full((4, 4), np.nan)}, r"constraints.E_X.operator: .*NaN"),
        ({"in_x": np.ma.masked_equal(np.eye(4), 0)}, r"constraints.E_X.operator: .*masked"),
        ({"in_x": sparse.eye_array(10**5)}, r"constraints.E_X.operator: .*the limit"),
        ({"in_x": lambda Q: Q}, r"constraints.E_X.operator: .*as an expression"),
        ({"parameters": {"Q": np.array(0.05).view(Quantity)}}, r"parameters.Q: .*a unit"),
        ({"define": {"t": np.timedelta64(50, "ns")}}, r"define.t: .*a unit"),
        ({"define": {"t": np.array([50], "m8[ns]")}}, r"define.t: .*a unit"),
        ({"key_map": [1, None]}, r"key_map\[1\]: .*not None"),
        ({"systems": {"A": 2, "B": float("inf")}}, r"systems.B: a finite number"),
        ({"systems": {("A",): 2}}, r"systems: a key must be text"),
        ({"define": {"Q": 1}}, r"define.Q: .*declared as parameters.Q"),
        ({"define": {"matrix": 1}}, r"define.matrix: arrays need this name"),
        ({"sistems": 1}, r"unknown key 'sistems'. Did you mean 'systems'"),
    ],
)
def test_an_error_names_the_key_and_no_line(changes, message):
    with pytest.raises(qkdrate.InputError, match=f"^<mapping>: {message}") as caught:
        from_arrays(**changes).rate()
    assert caught.value.line is None


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("name", ["b92", "bb84_lab", "bb84_finite"])
def test_a_saved_problem_has_the_entropy_of_the_rate(scratch, name, suffix):
    qkdrate.write_problem(qkdrate.load(name).problem(), f"problem.{suffix}")
    expected = qkdrate.load(name, asymptotic=True).rate().entropy
    assert qkdrate.load(f"problem.{suffix}").rate().entropy == pytest.approx(expected, rel=1e-6)


def test_limits_are_never_written_as_values(scratch):
    problem = qkdrate.Problem(np.eye(4), [0, 0, 1, 1], [ERRORS_IN_X], [-np.inf], [0.05])
    qkdrate.write_problem(problem, "problem.mat")
    stored = loadmat("problem.mat")
    assert "gamma" not in stored
    assert stored["upper"].tolist() == [[0.05, 1]]
    entropy = qkdrate.load("problem.mat").rate().entropy
    assert entropy == pytest.approx((1 + bb84(0.05)) / 2, abs=1e-8)


def test_a_problem_with_a_tail_is_not_written(scratch):
    from qkdrate.problem.tail import Tail

    with pytest.raises(qkdrate.InputError, match=r"range or dead_time, .* no place"):
        qkdrate.write_problem(from_arrays().problem().replaced(tail=Tail(1e-3, 2)), "problem.npz")
    assert not list(scratch.iterdir())


def test_a_path_and_a_stream_get_the_same_bytes(scratch):
    certificate = from_arrays().using(certify=True).rate().certificate
    qkdrate.write_certificate(certificate, scratch / "proof.npz")
    qkdrate.write_certificate(certificate, stream=(stream := io.BytesIO()))
    assert Path("proof.npz").read_bytes() == stream.getvalue()


def test_results_show_briefly_and_never_rounded_up():
    result = qkdrate.load("bb84.yaml").rate()
    assert repr(result) == "<Result of bb84.yaml: key_rate=0.427206, status=optimal>"
    swept = qkdrate.Results(qkdrate.sweep(from_arrays(), "Q=0.05,2"))
    page = swept._repr_html_()
    assert "<tr><td>0.05</td><td>0.427206</td><td>optimal</td></tr>" in page
    assert "<tr><td>2</td><td></td><td>invalid</td></tr>" in page
    assert "&lt;mapping&gt;" in page
    assert "<th>Q</th>" in result._repr_html_()
