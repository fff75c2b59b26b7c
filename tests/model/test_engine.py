"""Batches, devices and the work that schemes share. There is no GPU here, so its sizes and transfers are checked."""

import _thread
import dataclasses
import functools
import os
import re
import signal
import time
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import cdcjax
from cdcjax._backends import lanes, on_lanes, on_xla
from cdcjax._backends.batches import run_job, run_once
from cdcjax._backends.cores import usable_cores
from cdcjax._backends.devices import batch_for, share_accelerators
from cdcjax._backends.jobs import using
from cdcjax._backends.scenarios_last import over_last_axis
from cdcjax.analysis.outcomes import outcomes
from cdcjax.analysis.setup import Run, Setup, build
from cdcjax.analysis.summary import simulations, summarise
from cdcjax.engine import simulate as engine

MEMBERS = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
CPUS = (SimpleNamespace(platform="cpu"),) * 2


def gpu(gigabytes):
    return (SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 1e9}),)


def test_a_batch_is_held_to_the_sample_and_the_memory():
    assert batch_for(CPUS, 240, 500_000, 65_536) == 120
    assert batch_for(CPUS, 10**6, 500_000, 65_536) * 2 * 500_000 <= 2e9
    assert batch_for(CPUS, 10**6, 500_000, 7) == 7
    assert 1000 <= batch_for(gpu(80), 1000, 500_000, None) < 1300
    for gigabytes in (4, 80):
        size = batch_for(gpu(gigabytes), 100_000, 500_000, None)
        assert size * 500_000 <= gigabytes * 1e9 / 2
        assert -100_000 % size < 25_000, "the last batch should be nearly full"


def test_parallel_jobs_share_a_card(monkeypatch):
    monkeypatch.setattr("os.environ", {})
    share_accelerators(1)
    assert os.environ == {}
    share_accelerators(3)
    assert os.environ == {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.2500"}


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(files, most, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == most


@pytest.mark.slow
def test_on_xla_the_designs_share_one_program_and_only_scenario_numbers_travel(monkeypatch):
    setup = Setup(cdcjax.FlatScheme(), cdcjax.BlackScholes(), MEMBERS, Run(scenarios=700, generation=9))
    setups = [setup.having(scheme=scheme) for scheme in (cdcjax.FlatScheme(), cdcjax.PooledAnnuity())]
    models = list(map(build, setups))
    sent, compiled = [], on_xla.program

    def counted(*job):
        def call(arguments, batch):
            sent.append([(leaf.dtype.kind, leaf.size) for leaf in jax.tree.leaves(batch)])
            return compiled(*job)(arguments, batch)

        return call

    monkeypatch.setattr(on_xla, "program", counted)
    with using("xla"), jax.transfer_guard_host_to_device("disallow"):
        summarise(setups, models)
    assert sent == [[("i", 240)]] * 3


@pytest.mark.parametrize("sampling_kind", ["random", "sobol"])
@pytest.mark.slow
def test_statistics_of_outcomes_that_stay_on_a_device_are_the_same(sampling_kind, monkeypatch):
    def compared():
        designs = {"low": {"cap": 0.02}, "high": {"cap": 0.04}}
        given = {"scenarios": 17_000, "generation": 9, "keep_paths": 3, "sampling": sampling_kind, "designs": designs}
        return cdcjax.compare(None, cdcjax.BlackScholes(), MEMBERS, **given)

    def on_device(*given, **options):
        for group in run_job(*given, **options):
            with jax.enable_x64(True):
                moved = jax.device_put(group)
            yield moved

    on_host = compared()
    monkeypatch.setattr(engine, "run_job", on_device)
    xr.testing.assert_allclose(compared(), on_host, rtol=1e-9)


@pytest.mark.parametrize("kind", [cdcjax.FlatScheme, cdcjax.CalibratedScheme, cdcjax.PooledAnnuity])
def test_the_program_lowers_for_cuda_with_no_call_to_the_host(kind):
    contract, economy, *_ = build(Setup(kind(), cdcjax.UKVar(), MEMBERS, Run()))
    task = functools.partial(engine._one_scenario, contract.population.years - 1, (), outcomes)
    arguments = contract, economy, np.int64(0), (np.int32(9),)
    with jax.enable_x64(True):
        mapped = jax.jit(lambda shared, numbers: over_last_axis(task, shared, (numbers, (None, None)), for_cpu=False))
        text = mapped.trace(arguments, np.arange(8)).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert not re.search("callback|all_gather|all_reduce", text)


def test_a_saved_program_is_used_again_unless_it_is_damaged_or_for_another_processor(tmp_path, monkeypatch):
    traces = []

    def doubled(values):
        traces.append(values)
        return {"twice": 2 * values}

    def in_a_new_process():
        monkeypatch.setattr(on_lanes, "_programs", {})
        np.testing.assert_array_equal(run_once(doubled, np.arange(3.0))["twice"], [0, 2, 4])
        return len(traces)

    monkeypatch.setattr(on_lanes, "_folders", [tmp_path])
    assert [in_a_new_process(), in_a_new_process()] == [1, 1]
    (saved,) = tmp_path.iterdir()
    saved.write_bytes(saved.read_bytes()[:-9])
    assert [in_a_new_process(), in_a_new_process()] == [2, 2]
    plainer = lanes.this_processor()._replace(name="generic", features="")
    monkeypatch.setattr(lanes, "this_processor", lambda: plainer)
    assert [in_a_new_process(), in_a_new_process()] == [3, 3]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sorting(cdcjax.FlatScheme):
    """The rates are all equal, so sorting them changes nothing."""

    def accrue(self, fund, workers):
        return jnp.sort(workers.accrual_rates)


@pytest.mark.slow
def test_a_rule_that_lanes_cannot_run_goes_to_xla_and_says_so():
    given = cdcjax.BlackScholes(), MEMBERS
    with pytest.warns(UserWarning, match="lanes back end lacks .* runs on XLA") as said:
        sorting = cdcjax.simulate(Sorting(), *given, scenarios=50, generation=9)
    plain = cdcjax.simulate(cdcjax.FlatScheme(), *given, scenarios=50, generation=9)
    assert (len(said), sorting.attrs["backend"], plain.attrs["backend"]) == (1, "xla", "lanes")
    # A rule of the user's has no single accrual rate to report.
    xr.testing.assert_allclose(
        sorting.drop_vars("accrual_rate"), plain.drop_vars("accrual_rate"), rtol=1e-9, atol=1e-12
    )


def test_ctrl_c_stops_the_lanes_between_blocks(monkeypatch):
    blocks, worker = [], on_lanes.OnLanes._worker

    def interrupting(self):
        run_block = worker(self)

        def counted(*given):
            blocks.append(given[-1])
            if len(blocks) == 3:
                _thread.interrupt_main()
            time.sleep(0.05)
            run_block(*given)

        return counted

    monkeypatch.setattr(on_lanes.OnLanes, "_worker", interrupting)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    try:
        with pytest.raises(KeyboardInterrupt):
            cdcjax.simulate(cdcjax.FlatScheme(), cdcjax.BlackScholes(), MEMBERS, scenarios=8192, generation=9)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(blocks) < 8192 / lanes.this_processor().lanes / 2


def test_a_rate_that_nobody_could_pay_is_pointed_out():
    with pytest.warns(UserWarning, match=r"contributions of 529% of pay.*scheme\.target"):
        build(Setup(cdcjax.FlatScheme(target=0.15, cap=0.5), cdcjax.BlackScholes(), cdcjax.Members(), Run()))


def test_a_failure_never_advises_what_is_already_in_use():
    setup = Setup(
        cdcjax.FlatScheme(),
        cdcjax.UKVar(volatilities=(1.5, 0.0146, 0.0069)),
        MEMBERS,
        Run(scenarios=700, generation=9, solver="bisection"),
    )
    with pytest.raises(cdcjax.NumericalError, match="lower the economy's volatilities") as failure:
        simulations([setup])
    assert not re.search("float64|bisection", str(failure.value))


def test_a_part_career_is_also_given_as_earned(tmp_path):
    """Today's 80-year-old has served two years, and will serve three more of a full ten."""
    (tmp_path / "members.csv").write_text("age,salary,accrued_pension,service\n80,30000,700,2\n")
    members = cdcjax.Members(
        entry_age=73,
        retirement_age=83,
        closure_year=12,
        mortality=42,
        start=cdcjax.read_members(tmp_path / "members.csv"),
    )
    result = cdcjax.simulate(cdcjax.FlatScheme(), cdcjax.ConstantEconomy(), members, generation=2)
    earned = float(result.median_lifetime_replacement_earned)
    assert earned == pytest.approx(float(result.median_lifetime_replacement) / 2)
    assert result.replacement.min() <= earned <= result.replacement.max()
