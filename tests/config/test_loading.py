import re
import runpy
from pathlib import Path

import pytest

from glmbx.config.experiment import Experiment
from glmbx.config.loading import load_experiment
from glmbx.config.scenario import Scenario
from glmbx.config.validation import schema_keys
from glmbx.errors import InputError

ROOT = Path(__file__).parents[2]


def load(folder, text, name="mine.yaml", encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(text.encode(encoding))
    return load_experiment(folder / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model: {clutter: 1}", "unknown key 'model.clutter'; the nearest valid key is 'model.clutter_rate'"),
        ("cutoff: 2", "unknown key 'cutoff'; the nearest valid key is 'evaluation.cutoff'"),
        ("Seed: 2", "nearest valid key is 'seed'"),
        ("extend: paper", "nearest valid key is 'extends'"),
        ("scenario: {births: [{first: 1, last: 2, rate: 1, rat: 1}]}", "'scenario.births[0].rat'"),
        (
            "model: {detection_probability: 1.5}",
            "model.detection_probability: should be less than or equal to 1",
        ),
        ("model: {process_noise: -1}", "model.process_noise: should be greater than or equal to 0"),
        ("model: {process_noise: [1, -1]}", "model.process_noise[1]: should be greater than or equal to 0"),
        ("model: {clutter_rate: .nan}", "model.clutter_rate: should be a finite number"),
        ("model:\n  process_noise: 0,1", "model.process_noise: should be a valid number"),
        ("model: {region: [[1, 0], [0, 1]]}", "model.region[0]: the lower bound"),
        ("model: 3", "model: should be a section"),
        ("columns: {time: t}", "columns: should be 'frame'"),
        ("evaluation: {window: 5}", "evaluation.cutoff is needed"),
        ("scenario: {}\ndetections: a.csv", "not both"),
        ("seed: 1\nseed: 2", "line 2: not valid YAML: the key 'seed' is given twice"),
        ("seed: 1\n  smooth: true", "line 2: not valid YAML"),
        ("model:\n  birth_rate: 1\n\tclutter_rate: 1", "indent with spaces only"),
        ("seed:1", "a space after the colon"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
        ("extends: mine", "leads back to this file"),
        ("extends: absent", "is neither a file"),
    ],
)
def test_a_fault_names_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"mine\.yaml.*{re.escape(message)}") as fault:
        load(tmp_path, text)
    assert len(str(fault.value).splitlines()) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_hand_edited_file_reads_as_the_clean_one(tmp_path, encoding):
    edited = "seed: 010 # µm\r\nmodel:\r\n\tprocess_noise: 1e-3\r\n\tclutter_rate:\xa02E5\r\nfilter:\r\n"
    clean = "seed: 10\nmodel: {process_noise: 0.001, clutter_rate: 200000}"
    assert load(tmp_path, edited, encoding=encoding) == load(tmp_path, clean)


def test_an_empty_file_is_valid(tmp_path):
    assert load(tmp_path, "# nothing\n") == Experiment()


def test_paths_are_relative_to_the_file_that_gives_them(tmp_path):
    load(tmp_path / "shared", "detections: a.csv\ntruth: b.csv\ntiling: {halo: 3}", "base.yaml")
    child = load(tmp_path, "extends: shared/base\ntruth: c.csv\ntiling: {block_frames: 7}")
    assert (child.detections, child.truth) == (tmp_path / "shared/a.csv", tmp_path / "c.csv")
    assert (child.tiling.halo, child.tiling.block_frames) == (3, 7)


def test_a_fault_in_a_parent_is_laid_at_the_parent(tmp_path):
    (tmp_path / "base.yaml").write_text("sed: 1")
    with pytest.raises(InputError, match=r"base\.yaml: unknown key"):
        load(tmp_path, "extends: base.yaml")


def test_shipped_experiments_are_found_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_experiment("demo") == load_experiment(ROOT / "config/demo.yaml")
    assert load(tmp_path, "extends: paper\nseed: 9", "paper.yaml").scenario == Scenario()
    with pytest.raises(InputError, match="the named experiments are demo, paper, tissue"):
        load_experiment("dmeo")


def test_the_papers_file_spells_out_the_default_scenario_and_its_model():
    paper = load_experiment(ROOT / "config/paper.yaml")
    left_out = set(Scenario.model_fields) - paper.scenario.model_fields_set
    assert {key for key in left_out if getattr(paper.scenario, key)} == {"object_noise"}
    assert (paper.scenario, paper.model) == (Scenario(), Scenario().nominal_model())


def test_an_inherited_model_follows_the_childs_scenario(tmp_path):
    child = load(tmp_path, "extends: paper\nscenario: {crop: [[0, 1600], [0, 900]]}\nmodel: {birth_speed: 1}")
    model = child.known_model()
    assert (model.region, model.clutter_rate, model.birth_speed) == (
        child.scenario.crop,
        pytest.approx(2500),
        1,
    )


def test_a_table_replaces_an_inherited_scenario_and_keeps_its_model(tmp_path):
    child = load(tmp_path, "extends: paper\ndetections: a.h5")
    assert (child.scenario, child.model) == (None, Scenario().nominal_model())


def test_the_settings_page_is_in_step_with_the_schema():
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert page == runpy.run_path(ROOT / "docs/write_settings.py")["page"](), "run docs/write_settings.py"
    assert all(f"`{key}`" in page or f"## {key}\n" in page for key in schema_keys(Experiment))
