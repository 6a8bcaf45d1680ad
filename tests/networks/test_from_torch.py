import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence

import neurodyn as nd


@pytest.fixture
def inputs(rng):
    """As many trials as steps, so that no shape gives a swap away."""
    torch.manual_seed(0)
    values = rng.normal(size=(6, 3, 6)).astype(np.float32)
    return nd.from_array(values, sfreq=10, tmin=-0.2, choice=list("ababab"))


def each_trial(function, inputs):
    """The function of one unbatched (time, input) trial at a time, which has no layout."""
    with torch.no_grad():
        return np.stack([function(torch.tensor(trial.T)).numpy().T for trial in inputs.values])


class Wrapped(nn.Module):
    def __init__(self, swap=False):
        super().__init__()
        self.rnn, self.swap = nn.GRU(3, 4, batch_first=True), swap
        self.after = nn.Sequential(nn.ReLU(inplace=True), nn.Dropout(0.5), nn.Linear(4, 2))

    def forward(self, x):
        return self.after(self.rnn(x.transpose(0, 1) if self.swap else x)[0])


class Stepping(nn.Module):
    def __init__(self, noise=0.0):
        super().__init__()
        self.cell, self.unused, self.noise = nn.RNNCell(3, 4), nn.Linear(1, 1), noise

    def forward(self, x, gain=1.0):
        state = None
        for step in x:
            state = self.cell(gain * step + self.noise * torch.randn_like(step), state)
        return state


@pytest.mark.parametrize("kind", [nn.RNN, nn.GRU, nn.LSTM])
@pytest.mark.parametrize("batch_first", [True, False])
def test_a_recurrent_module_gives_what_it_gives_each_trial(kind, batch_first, inputs):
    rnn = kind(3, 4, 2, batch_first=batch_first, bidirectional=True)
    activity = nd.validate(nd.from_torch(rnn, inputs))
    np.testing.assert_allclose(activity, each_trial(lambda x: rnn(x)[0], inputs), atol=1e-6)
    assert activity["direction"].values.tolist() == ["forward"] * 4 + ["backward"] * 4
    assert activity["choice"].equals(inputs["choice"])
    assert activity["time"].equals(inputs["time"])
    assert activity.attrs["history"][-1]["step"] == "from_torch"


@pytest.mark.parametrize("kind", [nn.RNN, nn.GRU, nn.LSTM])
def test_all_layers_end_in_torchs_own_final_states(kind, inputs):
    rnn, start = kind(3, 4, 3, bidirectional=True), torch.randn(6, 1, 4)

    def call(module, x):
        state = start.repeat(1, x.shape[1], 1)
        return module(x, hx=(state, state) if kind is nn.LSTM else state)

    activity = nd.from_torch(rnn, inputs, all_layers=True, call=call)
    final = call(rnn, torch.tensor(inputs.values).permute(2, 0, 1))[1]
    final = (final[0] if kind is nn.LSTM else final).detach().reshape(3, 2, 6, 4)
    for layer in range(3):
        for side, (direction, last) in enumerate({"forward": -1, "backward": 0}.items()):
            units = (activity["layer"] == layer) & (activity["direction"] == direction)
            np.testing.assert_allclose(activity[:, units, last], final[layer, side], atol=1e-6)


def test_a_submodule_is_recorded_before_later_changes_in_place(inputs):
    model = Wrapped()
    found = nd.from_torch(model, inputs, submodule="rnn")
    np.testing.assert_allclose(found, each_trial(lambda x: model.rnn(x)[0], inputs), atol=1e-6)
    assert found.min() < 0
    whole = nd.from_torch(model, inputs)
    np.testing.assert_allclose(whole, each_trial(model.eval(), inputs), atol=1e-6)


def test_a_wrapper_that_swaps_the_axes_is_caught(inputs):
    model = Wrapped(swap=True)
    with pytest.raises(nd.NeurodynError, match="batch_first=False"):
        nd.from_torch(model, inputs)
    found = nd.from_torch(model, inputs, submodule="rnn", batch_first=False)
    np.testing.assert_allclose(found, each_trial(lambda x: model.rnn(x)[0], inputs), atol=1e-6)


def test_a_cell_is_recorded_at_each_step(inputs):
    model, rnn = Stepping(), nn.RNN(3, 4)
    rnn.load_state_dict({f"{name}_l0": w for name, w in model.cell.state_dict().items()})
    expected = each_trial(lambda x: rnn(x)[0], inputs)
    np.testing.assert_allclose(nd.from_torch(model.cell, inputs), expected, atol=1e-6)
    options = {"submodule": "cell", "batch_first": False, "call": lambda m, x: m(x, gain=2)}
    np.testing.assert_allclose(nd.from_torch(model, inputs / 2, **options), expected, atol=1e-6)


def test_shorter_trials_run_for_their_own_length(inputs):
    rnn, short = nn.GRU(3, 4, bidirectional=True), inputs.copy()
    short[1, :, 4:] = np.nan
    found = nd.from_torch(rnn, short)
    alone = each_trial(lambda x: rnn(x)[0], inputs[1:2, :, :4])
    np.testing.assert_allclose(found[1:2, :, :4], alone, atol=1e-6)
    assert found[1, :, 4:].isnull().all()
    assert found.isnull().sum() == 16


def test_packed_sequences_and_double_precision(inputs):
    rnn = nn.LSTM(3, 4).double()

    def packed(module, x):
        return module(pack_padded_sequence(x, [len(x)] * x.shape[1]))

    found = nd.from_torch(rnn, inputs, call=packed)
    assert found.dtype == np.float64
    np.testing.assert_allclose(found, each_trial(lambda x: rnn(x.double())[0], inputs), atol=1e-12)


def test_a_list_is_an_ensemble_that_analyses_and_files_take(inputs, tmp_path):
    modules = [nn.GRU(3, 4), nn.LSTM(3, 4)]
    tensor = torch.tensor(inputs.values, requires_grad=True)
    activity = nd.from_torch(modules, tensor, sfreq=10, tmin=-0.2, choice=inputs["choice"])
    np.testing.assert_array_equal(activity.sel(model=1), nd.from_torch(modules[1], inputs))
    assert nd.roc_preference(activity, "choice").sizes["model"] == 2
    nd.save(activity, tmp_path / "units.nc")
    assert nd.load(tmp_path / "units.nc").identical(activity)


def test_noise_follows_the_seed_and_leaves_torchs_own_alone(inputs):
    model, options = Stepping(noise=1.0), {"submodule": "cell", "batch_first": False}
    before = torch.get_rng_state()
    one, same, other = (nd.from_torch(model, inputs, seed=seed, **options) for seed in (1, 1, 2))
    assert torch.equal(before, torch.get_rng_state())
    assert one.equals(same)
    assert not np.allclose(one, other)


def test_modes_and_hooks_are_left_as_found_even_after_an_error(inputs):
    model = Wrapped()
    model.after[2].eval()
    model.rnn.register_forward_hook(lambda *arguments: None)

    def state():
        return [(m.training, *m._forward_hooks, *m._forward_pre_hooks) for m in model.modules()]

    before = state()
    nd.from_torch(model, inputs, submodule="rnn")
    with pytest.raises(nd.NeurodynError, match=r"Check that inputs is \(trial, channel, time\)"):
        nd.from_torch(model, inputs[:, :2], submodule="rnn")
    assert state() == before


@pytest.mark.parametrize(
    ("module", "options", "message"),
    [
        (lambda: np.zeros(3), {}, "use nd.from_array"),
        (list, {}, "needs a torch.nn.Module"),
        (Wrapped, {"submodule": "rn"}, 'Did you mean "rnn"'),
        (Wrapped, {"all_layers": True}, "Name one as the submodule"),
        (Wrapped, {"sfreq": 5}, "has its own times"),
        (Wrapped, {"call": lambda m, x: {"y": m(x)}}, "returns dict"),
        (Wrapped, {"call": lambda m, x: m(x) / 0}, "not finite"),
        (Stepping, {}, "Say how Stepping takes its input"),
        (Stepping, {"batch_first": False}, "Name a submodule"),
        (Stepping, {"batch_first": False, "submodule": "unused"}, "gave 0 outputs"),
        (Stepping, {"batch_first": True, "submodule": "cell"}, "check batch_first"),
        (lambda: [nn.GRU(3, 4), nn.GRU(3, 5)], {}, r"differ in their units \(4, 5\)"),
    ],
)
def test_a_module_that_cannot_be_read_is_refused(module, options, message, inputs):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.from_torch(module(), inputs, **options)


def test_bad_inputs_are_refused(inputs):
    rnn, holed = nn.GRU(3, 4), inputs.copy()
    holed[2, 0, -1] = np.nan
    with pytest.raises(nd.NeurodynError, match="trial 2 are infinite, or NaN"):
        nd.from_torch(rnn, holed)
    with pytest.raises(nd.NeurodynError, match="Give sfreq"):
        nd.from_torch(rnn, inputs.values)
    with pytest.raises(nd.NeurodynError, match="no other dimension"):
        nd.from_torch(rnn, inputs.values[0], sfreq=10)


def test_an_array_of_models_takes_labels_that_differ_by_model(rng):
    values = rng.normal(size=(2, 3, 4, 5))
    chose = [["A", "B", "A"], ["B", "B", "A"]]
    activity = nd.from_array(values, sfreq=10, model=[7, 9], offer=[1, 2, 3], chose=chose)
    assert nd.validate(activity).dims == ("model", "trial", "channel", "time")
    assert activity.sel(model=9)["chose"].values.tolist() == chose[1]
    alone = nd.from_array(values[1], sfreq=10, offer=[1, 2, 3])
    assert activity.sel(model=9, drop=True).drop_vars("chose").identical(alone)
    assert not np.shares_memory(activity.values, values)
    with pytest.raises(nd.NeurodynError, match="one value for each of the 3 trials"):
        nd.from_array(values, sfreq=10, offer=[1, 2])
    with pytest.raises(nd.NeurodynError, match="name each one differently"):
        nd.from_array(values, sfreq=10, model=[1, 1])
    with pytest.raises(nd.NeurodynError, match="for an ensemble"):
        nd.from_array(activity.rename(model="band"), sfreq=10)
