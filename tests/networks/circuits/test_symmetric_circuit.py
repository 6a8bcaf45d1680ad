import numpy as np
import pytest

import neurodyn as nd


def nodes(w, mu, q_a, q_b, a_first):
    """The authors' circuit in a plain loop: ``(time, trial, node)`` over 2.5 s."""
    recurrent, weights = np.array([[1, -w], [-w, 1]]), 2 * np.array([[1, -mu], [-mu, 1]])
    amounts = np.column_stack(np.broadcast_arrays(1.7 * q_a / 8, q_b / 8))
    first = np.array([a_first, not a_first])
    y, path = np.zeros(amounts.shape), []
    for step in range(250):
        shown = first * (50 <= step < 100) + ~first * (150 <= step < 200)
        y = 0.9 * y + 0.1 * (np.maximum(y, 0) @ recurrent.T + (amounts * shown) @ weights.T)
        path.append(y)
    return np.array(path)


@pytest.mark.parametrize(("w", "mu"), [(0.05, 0.5), (0.3, 0.2)])
def test_bias_and_angle_are_those_of_the_circuits_own_choices(w, mu):
    found = nd.symmetric_circuit(w, mu)
    q_b = 2 * np.geomspace(0.2, 20, 4000)
    rho_ab, rho_ba = (
        q_b[np.argmax(np.diff(nodes(w, mu, 2, q_b, a_first)[-1])[:, 0] > 0)] / 2
        for a_first in (True, False)
    )
    assert found["order_bias"].item() == pytest.approx(np.log(rho_ba / rho_ab), abs=3e-3)
    a, b = (nodes(w, mu, 3, 5, a_first)[130:150, 0].mean(axis=0) for a_first in (True, False))
    cosine = a @ b / np.linalg.norm(a) / np.linalg.norm(b)
    assert found["axis_angle"].item() == pytest.approx(np.degrees(np.arccos(cosine)))


def test_the_zero_bias_curve_rises_from_the_origin_and_has_no_bias():
    found = nd.symmetric_circuit([0, 0.1, 0.3], [0, 1])
    curve = found["unbiased_input_inhibition"].values
    assert 0 == curve[0] < curve[1] < curve[2] < 1
    assert found["unbiased_axis_angle"][0] == pytest.approx(90)
    assert nd.symmetric_circuit(0.3, curve[2])["order_bias"].item() == pytest.approx(0, abs=1e-8)
    assert "The same in Gu et al." in [text.get_text() for text in nd.plot(found).legends[0].texts]


def test_the_published_zero_bias_curve_is_that_of_a_slight_leak():
    w, published = [0.05, 0.11, 0.21, 0.35], [0.03, 0.27, 0.54, 0.73]
    found = nd.symmetric_circuit(w, 0, excitation=0.99)["unbiased_input_inhibition"]
    np.testing.assert_allclose(found, published, atol=0.05)


def test_a_leak_alone_favours_the_second_offer_by_what_the_first_has_lost():
    found = nd.symmetric_circuit(0, 0, excitation=0.9)
    assert found["order_bias"].item() == pytest.approx(-2 * np.log(0.99**100))
    assert np.isnan(found["unbiased_input_inhibition"].item())


@pytest.mark.parametrize("bad", [{"inhibition": "strong"}, {"inhibition": []}, {"tau": 100}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(nd.NeurodynError, match=r"finite number|in seconds"):
        nd.symmetric_circuit(**bad)
