"""`nd.OfferTask`: the sequential juice offers of Gu et al. 2025."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from neurodyn.behavior.curves import fit_curves
from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count, check_option, check_positive, unknown
from neurodyn.core.history import with_note
from neurodyn.networks.offers.custom import Task
from neurodyn.networks.offers.signals import Trials, as_columns, as_table
from neurodyn.networks.offers.trials import (
    DELAYS,
    JUICES,
    MAPPINGS,
    OFFERS,
    amounts,
    as_written,
    balanced,
    check_delay,
    check_trials,
    draw_delays,
)

_CHOSEN, _REST = np.float32(1.0), np.float32(0.2)
_EVENTS = ("offer1", "offer1_off", "offer2", "offer2_off", "cue", "go", "end")
_SPANS = ("onset", "offer_duration", "cue_duration", "response_duration")


class OfferTask(Task):
    """Two juices are offered in turn. A cue then says which side stands for which choice.

    `Ensemble.simulate` takes a table with ``q_a``, ``q_b`` and ``first`` (``"A"`` or ``"B"``), and
    optionally ``mapping``, ``delay1`` and ``delay2``. Without one it runs every pair of offers in
    both orders and mappings, ``n_repeats=5`` times. Its other options are ``delay1``, ``delay2``,
    ``noise``, ``input_noise`` and ``step``. It adds the times of each trial's events, and each
    model's ``chosen_juice``, ``chosen_order`` and ``chosen_side``.

    Parameters
    ----------
    kind
        ``"juice"``: the cue maps juices to sides. ``"order"``: it maps the first and second offer.
    **settings
        Any of the attributes below, and the network's of `nd.Task`.

    Attributes
    ----------
    delay1, delay2
        Seconds after each offer, or ``(shortest, longest)`` to draw them for each trial.
    onset, offer_duration, cue_duration, response_duration
        Seconds before offer 1, of each offer, from the cue to go, and after go.
    offers, full_scale
        The pairs ``(q_a, q_b)`` of training, and the two amounts that give an input of 1.
    rho, slope
        The teacher chooses B with probability ``sigmoid(slope * log(q_b / q_a / rho))``.
    min_slope, rho_factor, min_forced
        Training stops once the fitted slope is this share of the teacher's, the indifference point
        is within this factor of ``rho``, and this share of forced choices is right.

    Examples
    --------
    >>> inputs = OfferTask("order", delay1=1.0).inputs({"q_a": [2], "q_b": [6], "first": ["B"]})
    >>> inputs.sel(channel="q_a", time=2.0).item(), inputs["time_of_go"].item()
    (0.5, 3.5)
    """

    kind: str = "juice"
    delay1: Any = 0.5
    delay2: Any = 0.5
    onset: float = 0.5
    offer_duration: float = 0.5
    cue_duration: float = 0.5
    response_duration: float = 1.0
    offers: Any = OFFERS
    full_scale: Any = (4, 8)
    rho: float = 1.7
    slope: float = 13.0
    min_slope: float = 0.9
    rho_factor: float = 1.5
    min_forced: float = 0.95

    # Guessing costs 0.16.
    _assess_below = 0.12

    def __init__(self, kind: str, **settings: Any) -> None:
        super().__init__(kind=kind, **settings)

    @property
    def duration(self) -> float:  # type: ignore[override]
        """The longest trial of training."""
        longest = {name: np.max(getattr(self, name), keepdims=True) for name in DELAYS}
        return self._events(longest)["end"].item()

    def __repr__(self) -> str:
        usual = OfferTask(self.kind)._settings()
        changed = (f", {k}={v!r}" for k, v in self._settings().items() if v != usual.get(k))
        return f"{type(self).__name__}({self.kind!r}{''.join(changed)})"

    def trials(self, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Random trials, each with the juice that the teacher chose."""
        q_a, q_b = np.array(self.offers)[rng.integers(len(self.offers), size=n)].T
        with np.errstate(divide="ignore"):
            p_b = expit(self.slope * (np.log(q_b) - np.log(self.rho * q_a)))
        return {
            "q_a": q_a,
            "q_b": q_b,
            "first": JUICES[rng.integers(2, size=n)],
            "mapping": MAPPINGS[self.kind][rng.integers(2, size=n)],
            "taught_juice": np.where(rng.random(n) < p_b, "B", "A"),
        } | {name: draw_delays(getattr(self, name), n, self.dt, rng) for name in DELAYS}

    def stimulus(self, trials: Trials, time: np.ndarray) -> dict[str, Any]:
        """The two amounts, the four mapping cues, and fixation."""
        past = self._past(trials, time)
        one, two = past["offer1"] & ~past["offer1_off"], past["offer2"] & ~past["offer2_off"]
        inputs: dict[str, Any] = {}
        for juice, name, scale in zip(JUICES, ("q_a", "q_b"), self.full_scale, strict=True):
            leads = trials["first"] == juice
            inputs[name] = (trials[name] / scale).astype(np.float32) * (leads & one | ~leads & two)
        for kind, ways in MAPPINGS.items():
            for way in ways:
                inputs[way] = (trials["mapping"] == way) & past["cue"] if kind == self.kind else 0
        return inputs | {"fixation": np.where(past["end"], np.float32("nan"), ~past["go"])}

    def target(self, trials: Trials, time: np.ndarray) -> dict[str, Any]:
        """After go, 1 for the side of the teacher's choice and 0.2 for the other."""
        left = trials["taught_juice"] == self._juice_on_left(trials["first"], trials["mapping"])
        counts = np.where(self._past(trials, time)["go"], np.float32(1), np.float32("nan"))
        return {
            "left": np.where(left, _CHOSEN, _REST) * counts,
            "right": np.where(left, _REST, _CHOSEN) * counts,
        }

    def criterion(self, output: xr.DataArray) -> bool:
        """Whether the psychometric curve is close enough to the teacher's."""
        return self._assess(output)["converged"]

    def _assess(self, output: xr.DataArray) -> dict[str, Any]:
        q_a, q_b = output["q_a"].values, output["q_b"].values
        chose_b, free = self._choices(output)["chosen_juice"] == "B", (q_a > 0) & (q_b > 0)
        forced = float(np.mean((chose_b == (q_a == 0))[~free])) if not free.all() else np.nan
        rho = slope = np.nan
        if free.any():
            ratios = np.log(q_b[free] / q_a[free])
            fit = fit_curves(ratios[None], chose_b[None, free].astype(float), None, "logit")
            rho, slope = float(np.exp(fit["midpoint"][0])), float(fit["slope"][0])
        near = self.rho / self.rho_factor <= rho <= self.rho * self.rho_factor
        met = near and slope >= self.min_slope * self.slope and not forced < self.min_forced
        return {"converged": bool(met), "rho": rho, "slope": slope, "forced_accuracy": forced}

    def _check(self) -> None:
        check_option("kind", self.kind, MAPPINGS)
        for name in (*_SPANS, "dt", "rho", "slope", "min_slope", "rho_factor"):
            check_positive(name, getattr(self, name))
        if self.rho_factor <= 1 or not 0 <= amounts("min_forced", self.min_forced) <= 1:
            raise NeurodynError("rho_factor must be above 1, and min_forced from 0 to 1.")
        if short := [name for name in _SPANS if getattr(self, name) < self.dt]:
            raise NeurodynError(f"{short[0]} must be at least dt={self.dt:g} seconds.")
        for name in DELAYS:
            setattr(self, name, check_delay(name, getattr(self, name)))
        offers, scales = amounts("offers", self.offers), amounts("full_scale", self.full_scale)
        if offers.shape[1:] != (2,) or not offers.any(axis=1).all():
            raise NeurodynError("offers must be pairs (q_a, q_b), none of them (0, 0).")
        if len({b / a for a, b in offers if a and b}) < 2:
            raise NeurodynError("offers needs two ratios or more, to fit a psychometric curve.")
        if scales.shape != (2,) or not scales.all():
            raise NeurodynError("full_scale must be an amount of A and one of B, both above 0.")
        self.offers, self.full_scale = (as_written(own) for own in (offers, scales))
        super()._check()

    def _events(self, trials: Trials) -> dict[str, np.ndarray]:
        """Each event's time, with every span rounded to whole steps."""
        first, second = (trials[name] for name in DELAYS)
        spans: list[Any] = [self.onset, self.offer_duration, first, self.offer_duration, second]
        spans += [self.cue_duration, self.response_duration]
        steps = np.rint(np.array(np.broadcast_arrays(*spans)) / self.dt)
        return dict(zip(_EVENTS, np.round(steps.cumsum(axis=0) * self.dt, 12), strict=True))

    def _past(self, trials: Trials, time: np.ndarray) -> dict[str, np.ndarray]:
        # Where the trials share their timing, one row serves them all.
        events = self._events({name: trials[name] for name in DELAYS})
        return {name: time >= (at if np.ptp(at) else at[:1]) for name, at in events.items()}

    def _time(self, trials: Trials) -> np.ndarray:
        return np.round(np.arange(round(self._events(trials)["end"].max() / self.dt)) * self.dt, 12)

    def _juice_on_left(self, first: np.ndarray, mapping: np.ndarray) -> np.ndarray:
        as_listed = mapping == MAPPINGS[self.kind][0]
        return np.where(
            as_listed if self.kind == "juice" else as_listed == (first == "A"), "A", "B"
        )

    def _table(self, trials: Any, seed: int, n_repeats: Any = None, **delays: Any) -> pd.DataFrame:  # type: ignore[override]
        if odd := delays.keys() - set(DELAYS):
            known = ("noise", "input_noise", "step", "n_repeats", *DELAYS)
            raise unknown("option", min(odd), known, where="simulate")
        if trials is None:
            repeats = 5 if n_repeats is None else check_count("n_repeats", n_repeats)
            trials = balanced(self.offers, self.kind, repeats)
        elif n_repeats is not None:
            raise NeurodynError("n_repeats applies to the default trials. Repeat your own rows.")
        table = as_table(trials)
        check_trials(table, self.kind)
        if "mapping" not in table:
            drawn = random_stream(seed, "mapping").integers(2, size=len(table))
            table["mapping"] = MAPPINGS[self.kind][drawn]
        for name in DELAYS:
            if delays.get(name) is not None or name not in table:
                delay = getattr(self, name) if delays.get(name) is None else delays[name]
                rng = random_stream(seed, name)
                table[name] = draw_delays(check_delay(name, delay), len(table), self.dt, rng)
        completed = self._completed(table)
        # Times from elsewhere, such as a recording's, are not on the networks' clock.
        for name in table.columns[table.columns.str.startswith("time_of_")]:
            own = name.removeprefix("time_of_") in _EVENTS
            if not own or not completed[name].equals(table[name]):
                completed[f"given_{name}"] = table[name]
            if not own:
                del completed[name]
        return completed

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        at = {name: time[:, 0] for name, time in self._events(as_columns(table)).items()}
        return table.assign(
            delay1=np.round(at["offer2"] - at["offer1_off"], 12),
            delay2=np.round(at["cue"] - at["offer2_off"], 12),
            **{f"time_of_{name}": time for name, time in at.items()},
        )

    def _choices(self, output: xr.DataArray) -> dict[str, np.ndarray]:
        """The side whose output is larger on average after go, and what it stands for."""
        time, first = output["time"].values, output["first"].values
        go, end = (output[f"time_of_{name}"].values[:, None] for name in ("go", "end"))
        lead = output.sel(channel="left").values - output.sel(channel="right").values
        left = np.sum(lead, axis=-1, where=(time >= go) & (time < end), dtype=float) > 0
        a_is_left = self._juice_on_left(first, output["mapping"].values) == "A"
        juice = np.where(left == a_is_left, "A", "B")
        return {
            "chosen_juice": juice,
            "chosen_order": np.where(juice == first, 1, 2),
            "chosen_side": np.where(left, "left", "right"),
        }

    def _with_behaviour(self, activity: xr.DataArray, output: xr.DataArray) -> xr.DataArray:
        for name, values in self._choices(output).items():
            if name in activity.coords:
                activity = activity.assign_coords({f"given_{name}": activity[name].variable})
                note = f'"{name}" is each model\'s own. The table\'s is called "given_{name}".'
                activity = with_note(activity, note, warning=False)
            activity = activity.assign_coords({name: (("model", "trial"), values)})
        return activity
