import pytest

import neurodyn as nd

SIZE = {"n_trials": 90, "sfreq": 400, "duration": 360}


def test_the_choice_is_only_in_the_planted_region_band_and_trials():
    recording = nd.simulate_patient(
        regions={"insula": 4, "absent": 0, "cingulate": 4},
        coding_regions=["cingulate"],
        coded_without_risk=False,
        effect=0.6,
        **SIZE,
    )
    recording = nd.drop_channels(recording, recording.attrs["truth"]["bad_channel"])
    bands = {"beta": (14, 24), "gamma": (70, 110)}
    power = nd.epoch_power(recording, "press", (-1, 0), bands, step=0.1, log=True)
    catch, gamma = {"win_probability": [0, 1]}, power.sel(band=["gamma"])
    risky = nd.select_trials(power, exclude=catch)
    best = nd.sweep_decoding(risky, "choice")["accuracy"].max("window")
    assert best.sel(band="beta") < 0.7 < best.sel(band="gamma")
    alone = nd.decode_regions(risky.sel(band=["gamma"]), "choice")["region_accuracy"]
    assert alone.sel(region="insula") < 0.7 < 0.85 < alone.sel(region="cingulate")
    result = nd.accuracy_by(gamma, "choice", "win_probability", catch=catch)
    assert result["catch_accuracy_low"] < 0.5 < result["accuracy_low"]


def test_a_patient_who_always_lapses_has_a_flat_curve():
    attentive, absent = (nd.simulate_patient(n_channels=4, lapse=lapse, **SIZE) for lapse in (0, 1))
    assert nd.fit_psychometric(attentive["win_probability"], attentive["choice"] == "gamble")[
        "passes"
    ]
    assert not nd.fit_psychometric(absent["win_probability"], absent["choice"] == "gamble")[
        "passes"
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coding_regions": ["insular"]}, 'Did you mean "insula"'),
        ({"regions": {"a": 2, "b": 4}, "coding_regions": ["a"]}, "three channels or more"),
        ({"lapse": 2}, "from 0 to 1"),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.simulate_patient(**options)
