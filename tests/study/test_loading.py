import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import qkdrate
from qkdrate.study.running.threads import one_blas_thread
from tests.closed_forms import bb84, h


def test_a_rate_has_its_fields_as_attributes():
    result = qkdrate.load("bb84.yaml").rate(Q="12%")
    assert (result.file, result.protocol, result.method) == ("bb84.yaml", "BB84", "tight")
    assert (result.status, result.parameters, result.key_rate) == ("optimal", {"Q": 0.12}, 0)
    assert 0 <= bb84(0.12) - result.signed_rate < 1e-8
    assert result.leak == pytest.approx(h(0.12))
    assert result.pass_probability == pytest.approx(1)


def test_every_public_name_exists():
    assert all(callable(getattr(qkdrate, name)) for name in qkdrate.__all__)
    with pytest.raises(AttributeError):
        qkdrate.nothing  # noqa: B018


def test_settings_leave_the_original_alone():
    plain = qkdrate.load("b92.yaml")
    changed = plain.using({"p": 0.05}, method="golden-thompson").using(explain=True)
    assert (changed.rate().method, changed.rate().parameters["p"]) == ("golden-thompson", 0.05)
    assert (plain.rate().method, plain.rate().parameters["p"]) == ("tight", 0.01)


def test_a_parameter_may_share_a_name_with_a_setting(write_bb84):
    protocol = qkdrate.load(
        write_bb84(parameters="{method: 0, self: 0}", bit="method", phase="self")
    )
    assert protocol.rate(method=0.05, self=0.05).key_rate == pytest.approx(bb84(0.05))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"parameters": {"thet": 1}}, "Did you mean theta"),
        ({"method": "loose"}, "no method loose"),
        ({"method": "golden-thompson", "certify": True}, "no certificate"),
        ({"parameters": {"p": 0}, "optimize": "p"}, "both set and optimised"),
    ],
)
def test_wrong_settings_are_refused(settings, cause):
    with pytest.raises(qkdrate.InputError, match=cause):
        qkdrate.load("b92.yaml").using(**settings)


def test_a_local_file_comes_before_a_bundled_one(write_bb84):
    assert qkdrate.load(Path(write_bb84("b92.yaml"))).name == "b92"
    with pytest.raises(qkdrate.InputError, match=r"^\./bb84\.yaml: "):
        qkdrate.load("./bb84.yaml")


@pytest.mark.parametrize(
    ("expect", "verdict"),
    [
        ("{key_rate: 0.4272061}", "met"),
        ("{key_rate: 0.427207}", "missed"),
        ("{key_rate: 0.427205}", "missed"),
        ("{key_rate: 0.43, tolerance: 0.01}", "met"),
        ("{min: 0.42, max: 0.43}", "met"),
        ("{min: 0.43}", "missed"),
        ("{max: 0.42}", "missed"),
    ],
)
def test_expect_is_checked_for_the_tight_method(write_bb84, expect, verdict):
    protocol = qkdrate.load(write_bb84(more=f"expect: {expect}"))
    assert (protocol.rate().expect, protocol.rate().passed) == (verdict, verdict == "met")
    assert protocol.using(method="golden-thompson").rate().expect is None


@pytest.mark.parametrize("method", ["tight", "golden-thompson"])
def test_slopes_are_those_of_the_closed_form(write_bb84, method):
    protocol = qkdrate.load(write_bb84(phase="0.03")).using(method=method, explain=True)
    bit, phase = protocol.rate().explain
    assert (bit.name, bit.value, phase.name, phase.value) == ("E_Z", 0.05, "E_X", 0.03)
    assert bit.slope == pytest.approx(0, abs=1e-3)
    assert phase.slope == pytest.approx(-math.log2(0.97 / 0.03), abs=1e-3)
    assert not bit.ambiguous and not phase.ambiguous


def test_dependent_constraints_are_marked_and_inequalities_show_the_attack(write_bb84):
    more = (
        "  agree: {operator: (1 + A(X) * B(X)) / 2, value: 1 - Q}\n"
        "  E_Y: {operator: (1 + A(Y) * B(Y)) / 2, max: 0.5}"
    )
    result = qkdrate.load(write_bb84(more=more)).using(explain=True).rate()
    bit, phase, agree, loose = result.explain
    assert [slope.ambiguous for slope in result.explain] == [False, True, True, False]
    assert phase.slope - agree.slope == pytest.approx(-math.log2(0.95 / 0.05), abs=1e-3)
    # Eve's best attack makes bit and phase errors independent.
    assert (loose.min, loose.max) == (None, 0.5)
    assert loose.value == pytest.approx(2 * bit.value * (1 - bit.value), abs=1e-4)


def test_a_result_survives_json_and_a_protocol_survives_pickling():
    protocol = qkdrate.load("tilted_bb84.yaml").using(explain=True)
    result = protocol.rate()
    assert qkdrate.Result.from_record(json.loads(json.dumps(result.to_record()))) == result
    assert pickle.loads(pickle.dumps(protocol)).rate() == result


def test_a_matrix_problem_has_an_entropy_and_no_rate(scratch):
    np.savez(
        "bb84.npz",
        Klist=[np.eye(4)],
        Zlist=[np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1])],
        Gamma=[np.eye(4), (np.eye(4) - np.fliplr(np.eye(4))) / 2],
        gamma=[1, 0.05],
    )
    result = qkdrate.load("bb84.npz").rate()
    assert 0 <= 1 - h(0.05) - result.entropy < 1e-8
    assert (result.key_rate, result.signed_rate, result.leak) == (None, None, None)


def test_the_callers_blas_threads_come_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with one_blas_thread():
            with one_blas_thread():
                pass
            assert threads() <= {1}
        assert threads() == before
