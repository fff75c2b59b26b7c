"""What earlier releases stored differently. test_release.py opens and repeats their results."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

import cdcjax as api
from cdcjax.studies.registry import view_of
from command_line import cdcjax, refusal, summary

pytestmark = pytest.mark.usefixtures("blank_figures")
RELEASES = Path(__file__).parents[1] / "data" / "release"


@pytest.mark.parametrize("jobs_keep_a_record", [True, False])
def test_a_sweep_whose_jobs_were_shuffled_is_labelled_by_what_each_ran(jobs_keep_a_record):
    saved = RELEASES / "a81fb57" / "sweep"
    Path("sweep").mkdir()
    shutil.copy(saved / "sweep.json", "sweep")
    Path("sweep/multirun.yaml").write_text("task: ['++scheme.cap=shuffle(0.01,0.05)']")
    for job in (0, 1):
        left_out = shutil.ignore_patterns(*([] if jobs_keep_a_record else ["job.json"]))
        shutil.copytree(saved / str(job), f"sweep/{1 - job}", ignore=left_out)
    gathered = api.gather("sweep")
    assert gathered.equals(api.gather(saved))
    assert not gathered.cut_frequency[0].equals(gathered.cut_frequency[1])


def test_overwriting_the_first_releases_folder_removes_its_tables_and_keeps_the_users():
    shutil.copytree(RELEASES / "9828d95" / "simulate", "kept")
    assert "written" not in summary("kept")
    Path("kept/tables/mine.csv").write_text("mine")
    cdcjax("study=mortality out=kept overwrite=true")
    assert sorted(path.name for path in Path("kept/tables").iterdir()) == ["mine.csv", "qx.csv"]


@pytest.mark.parametrize(
    ("saved", "measure"),
    [
        ({"problem": "optimise"}, "lifetime"),
        ({"problem": "optimise", "measure": "yearly"}, "yearly"),
        ({"problem": "target", "measure": "lifetime"}, "yearly"),
    ],
)
def test_a_saved_design_keeps_the_measure_that_it_maximised(saved, measure, capsys):
    Path("saved.yaml").write_text(yaml.safe_dump({"format_version": 1, "study": {"name": "design", **saved}}))
    cdcjax("config=saved.yaml --cfg job")
    assert yaml.safe_load(capsys.readouterr().out)["study"]["measure"] == measure


def test_errors_that_are_known_to_be_too_small_are_not_loaded():
    result = api.load(RELEASES / "a81fb57" / "welfare")
    assert result.rests_on_few.any()
    assert (result.certainty_equivalent_se.isnull() == (result.rests_on_few == 1)).all()


def test_a_part_career_that_was_saved_only_as_scaled_says_so():
    assert "scaled to a full career" in view_of(api.load(RELEASES / "9828d95" / "compare")).findings[0]
    assert "scaled" not in view_of(api.load(RELEASES / "a81fb57" / "compare")).findings[0]


def test_a_later_format_is_refused():
    Path("later.yaml").write_text("format_version: 2")
    assert "Upgrade cdcjax" in refusal("config=later.yaml")
    Path("sweep.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(api.SettingsError, match="Upgrade cdcjax"):
        api.gather(".")
