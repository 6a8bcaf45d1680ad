"""An iteration of EM, beside dynamax and pykalman, from the same starting point."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import neurodyn as nd
from benchmarks.speed.harness import Case, Peer, Run, each_thread_count, relative_difference
from benchmarks.speed.inputs import N_LATENTS, patient
from neurodyn.latent.em import starting_point
from neurodyn.latent.kalman import SUM
from neurodyn.latent.maximisation import maximise
from neurodyn.latent.observations import Observations
from neurodyn.latent.smoother import Smoother
from neurodyn.latent.system import System

N_ITERATIONS, DYNAMAX_ITERATIONS = 50, 10


def observations(values: np.ndarray) -> Observations:
    return Observations(values, np.full(len(values), values.shape[2]))


def dynamax(values: np.ndarray, start: System, dtype: str, tolerance: float) -> Peer:
    compiled: list[Any] = []

    def compile_fit() -> None:
        import jax
        from dynamax.linear_gaussian_ssm import LinearGaussianSSM

        class Mended(LinearGaussianSSM):
            """Version 1.0.3 subtracts n times too much from the initial covariance, and so ends
            in NaN on many trials."""

            def m_step(self, params: Any, props: Any, batch_stats: Any, state: Any) -> Any:
                new, state = super().m_step(params, props, batch_stats, state)
                mean, squares = new.initial.mean, batch_stats[0][1].mean(axis=0)
                initial = new.initial._replace(cov=squares - jax.numpy.outer(mean, mean))
                return new._replace(initial=initial), state

        jax.config.update("jax_enable_x64", dtype == "float64")
        model = Mended(N_LATENTS, values.shape[1], has_dynamics_bias=False)
        given = {
            "initial_mean": start.initial_mean,
            "initial_covariance": start.initial_covariance,
            "dynamics_weights": start.dynamics,
            "dynamics_covariance": start.dynamics_noise,
            "emission_weights": start.emissions,
            "emission_bias": start.offset,
            "emission_covariance": start.emission_noise,
        }
        parameters, properties = model.initialize(**jax.tree.map(jax.numpy.asarray, given))
        inputs = parameters, jax.numpy.asarray(values.swapaxes(1, 2))

        # fit_em compiles anew at each call, unless it is itself inside a compiled function.
        def fit(parameters: Any, emissions: Any) -> Any:
            options = {"num_iters": DYNAMAX_ITERATIONS, "verbose": False}
            return model.fit_em(parameters, properties, emissions, **options)[1]

        compiled[:] = jax.jit(fit).lower(*inputs).compile(), inputs
        run()

    def run() -> np.ndarray:
        return np.asarray(compiled[0](*compiled[1]))

    def difference(model: nd.LDS, trace: np.ndarray) -> float:
        return relative_difference(model.log_likelihoods_[: len(trace) - 1], trace[1:])

    runs = each_thread_count(run, units=DYNAMAX_ITERATIONS)
    runs[0] = replace(runs[0], warm_up=compile_fit)
    name, compared = f"dynamax, {dtype}", "of the log-likelihoods"
    return Peer(name, runs, difference, tolerance, compared, must=25, goal=100)


def pykalman(values: np.ndarray, start: System) -> Peer:
    """It takes one sequence at a time, so it is timed on one trial."""

    def run() -> np.ndarray:
        learnt = ["transition_matrices", "transition_covariance", "observation_matrices"]
        learnt += ["observation_offsets", "observation_covariance"]
        learnt += ["initial_state_mean", "initial_state_covariance"]
        peer = nd.LDS.from_parameters(**asdict(start)).to_pykalman()
        return peer.em(values[0].T, n_iter=1, em_vars=learnt).transition_matrices

    def difference(_: nd.LDS, dynamics: np.ndarray) -> float:
        trial = observations(values[:1])
        smoother = Smoother(start, trial, SUM)
        smoother.run()
        ours = maximise(start, trial, smoother.posterior().means, smoother.sums())
        return relative_difference(ours.dynamics, dynamics)

    runs = each_thread_count(run, units=1 / len(values))
    name, compared = "pykalman, one trial × 200", "of that trial's dynamics"
    return Peer(name, runs, difference, 1e-8, compared, must=2_000, goal=10_000)


def cases() -> Iterator[Case]:
    activity = patient()
    values = activity.values
    start = starting_point(observations(values), N_LATENTS)
    start = replace(start, emission_noise=np.diag(start.emission_noise))

    def fit(noise: str) -> Run:
        model = nd.LDS(N_LATENTS, noise=noise, n_iter=N_ITERATIONS, tol=0)
        return Run(lambda: model.fit(activity), units=N_ITERATIONS)

    peers = [
        dynamax(values, start, "float64", 1e-9),
        dynamax(values, start, "float32", 1e-4),
        pykalman(values, start),
    ]
    # Two products of the data with the latents; the recursions come on top.
    flops = 4 * values.size * N_LATENTS
    work = "EM iteration: 200 trials × 100 steps × 128 features, 7 latents, full noise"
    yield Case(work, fit("full"), peers, flops=flops)
    yield Case("EM iteration with diagonal noise", fit("diagonal"), flops=flops)
