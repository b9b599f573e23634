from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import smcpop as smc
from tests.references import z_score
from tests.walks import (
    COUNT,
    DATA,
    DRIFT,
    KNOWN_NOISE,
    NOISE,
    QUICK,
    RAIN,
    STILL,
    WALK,
    contents,
    exact,
    files_in,
    rows,
)

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def early():
    return smc.smc2(WALK, rows(stop=5), **QUICK)


@pytest.fixture(scope="module")
def updated(early):
    return smc.update(early, DATA, threads=1)


def with_value(data, column, row, value):
    values = data[column].copy()
    values[row] = value
    return replace(data, columns={**data.columns, column: values})


def test_updates_agree_with_the_exact_answer_and_their_error_bars_hold():
    earlier = [smc.smc2(KNOWN_NOISE, rows(stop=5), **{**QUICK, "seed": seed}) for seed in range(12)]
    later = [smc.update(fit, DATA, threads=1) for fit in earlier]
    truth = exact(DATA)

    def figures(fits):
        return np.array([[fit.log_evidence, fit.draws[DRIFT].mean(), fit.draws[DRIFT].std()] for fit in fits])

    assert (z_score(figures(later), truth) < 4).all()
    assert (z_score(figures(earlier), truth) > 4).all()  # the control: an update that ignored its rows
    assert max(abs(fit.log_evidence - truth[0]) / fit.log_evidence_se for fit in later) < 4
    # The last step would mend a wrong sequence, so look at the sequence too.
    gains = [fit.history.log_evidence[-1] - fit.history.log_evidence[4] for fit in later]
    assert z_score(gains, truth[0] - exact(rows(stop=5))[0]) < 4
    assert z_score([fit.history.means[DRIFT][5] for fit in later], exact(rows(stop=6))[1]) < 4


def test_updates_week_by_week_agree_with_a_fresh_fit(early, fit):
    for row in range(5, len(DATA)):
        early = smc.update(early, rows(row, row + 1), threads=1)
    assert early.data == DATA and not early.warnings
    assert abs(early.log_evidence - fit.log_evidence) < 4 * np.hypot(early.log_evidence_se, fit.log_evidence_se)
    for name, fresh in fit.draws.items():
        se = fresh.std() * np.sqrt(1 / fit.effective_sample_size + 1 / early.effective_sample_size)
        assert abs(early.draws[name].mean() - fresh.mean()) < 4 * se


def test_the_history_goes_on_without_a_step_at_the_join(early):
    longer = smc.update(early, with_value(rows(5), COUNT, 0, np.nan), threads=1).history.log_evidence
    np.testing.assert_array_equal(longer[:5], early.history.log_evidence)
    assert early.log_evidence != longer[4] == pytest.approx(longer[5])


def test_a_folder_is_updated_in_place_and_its_tables_follow(early, updated, out):
    smc.save(early, out)
    assert contents(smc.update(out, DATA, model=WALK, threads=1)) == contents(updated) == contents(smc.load(out))
    assert len((out / "data.csv").read_text().splitlines()) == 1 + len(DATA)
    assert len(list(out.glob("smcpop-store/*.npz"))) == 1


def test_each_model_of_a_comparison_is_updated(comparison, out):
    smc.run([WALK, STILL], rows(stop=5), out, **QUICK)
    found = smc.update(out, rows(5), model=[WALK, STILL], threads=1)
    assert found.names == comparison.names
    se = np.hypot(found.log_bayes_factor_ses[1], comparison.log_bayes_factor_ses[1])
    assert abs(found.log_bayes_factors[1] - comparison.log_bayes_factors[1]) < 4 * se


def test_new_rows_alone_may_have_their_own_first_date_and_spelling(early, updated):
    columns = {RAIN.upper(): DATA[RAIN][5:], COUNT.upper(): DATA[COUNT][5:], "more": [1, 2, 3]}
    new = smc.TimeSeries([0, 1, 2], columns, origin=date(2021, 5, 18), time_unit="week", notes=("Read new.csv.",))
    found = smc.update(early, new, threads=1)
    assert found.data == DATA and found.log_evidence == updated.log_evidence
    assert (found.data.name, found.data.notes) == (DATA.name, (*DATA.notes, "Read new.csv."))


@pytest.mark.parametrize("new", [DATA, rows(5)])
def test_a_sheets_empty_last_rows_can_be_filled_in(new, fit):
    sheet = with_value(DATA, COUNT, slice(5, None), np.nan)
    begun = smc.smc2(WALK, sheet, **QUICK)
    found = smc.update(begun, new, threads=1)
    assert found.data == DATA and len(found.history.log_evidence) == len(DATA)
    assert abs(found.log_evidence - fit.log_evidence) < 4 * np.hypot(found.log_evidence_se, fit.log_evidence_se)
    with pytest.raises(smc.DataError, match="nothing to add"):
        smc.update(begun, sheet)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_value(DATA, COUNT, 1, 0.40000001), "time 2: .* from 0.4 to 0.40000001"),
        (with_value(DATA, COUNT, 2, 3), "time 3: .* from missing to 3"),
        (with_value(DATA, COUNT, 0, np.nan), "time 1: .* from 0.9 to missing"),
        (with_value(DATA, RAIN, 3, 9), f'time 4: "{RAIN}" has changed'),
        (rows(1), "a row at time 1"),
        (replace(DATA, times=[1, 2, 3, 3.5, 5, 6, 7, 8]), "a row at time 3.5"),
        (rows(stop=5), "nothing to add"),
        (DATA.with_t0(-1), "t0 = -1"),
        (DATA.select(COUNT), "Unknown column"),
        (replace(DATA, time_unit="day"), "counted in days"),
    ],
)
def test_changed_earlier_data_are_refused(data, message, early, out):
    smc.save(early, out)
    before = files_in(out)
    with pytest.raises(smc.DataError, match=message):
        smc.update(out, data)
    assert files_in(out) == before


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (WALK.with_parameters({NOISE: smc.Uniform(0.1, 2)}), r"was Uniform\(0.1, 1\) and is Uniform\(0.1, 2\)"),
        (WALK.with_observation(lambda x, p, t: {COUNT: smc.Normal(p[RAIN], 2)}), "its declaration differs"),
        ([WALK, STILL], "2 were given"),
    ],
)
def test_a_changed_model_is_refused(model, message, early):
    with pytest.raises(smc.ModelError, match=message):
        smc.update(early, DATA, model=model)


def test_only_smc2_can_be_updated(chains):
    with pytest.raises(smc.SmcpopError, match="Only a fit by smc2.*pmmh"):
        smc.update(chains, DATA)


@pytest.mark.parametrize("of_panel", [False, True])
@pytest.mark.parametrize("first", [0, 3])
def test_a_bad_new_value_is_blamed_on_the_new_data(of_panel, first, early):
    def counts(name, values, start=0):
        series = smc.TimeSeries(np.arange(len(values))[start:] + 1, {"count": values[start:]}, name=name)
        return smc.Panel({"north": series}, name=name) if of_panel else series

    fitted = replace(early, model=smc.models.get("ricker"), data=counts("old.csv", [3, 4, 5]).with_t0(0))
    with pytest.raises(smc.DataError, match="new.csv, time 4: 6.5") as refusal:
        smc.update(fitted, counts("new.csv", [3, 4, 5, 6.5], first))
    assert "old.csv" not in str(refusal.value)
