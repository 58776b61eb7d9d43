"""Configs as people write them."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scenes import ROOT

from metadesign.config.schema import json_schema
from metadesign.errors import InputError
from metadesign.store.loading import load_setup

CLEAN = """\
# A lens, 2 µm from its exit plane
incident:
  wavelength: 660 nm
  polarization: TE
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 660, height: 200, radius: 82.5}
    material: {n: 2.4}
    count: 10
    pitch: 726
    theta: 30 deg
    free: [theta]
exit_plane: {x: 2 µm, y: [-3630, 3630]}
target:
  kind: foci
  points: [[10 lambda, 0]]
cost: {kind: overlap}
solver: {tolerance: 0.001}
"""
BOMB = "x-0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"x-{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]\n" for i in range(1, 10)
)


def read(content, *overrides, name="lens.yaml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_setup(name, overrides).config.resolved()


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\t\t\n", "\r"])
def test_encodings_and_line_ends(encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding), name="mes données/é 1.yaml") == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.001", "1e-3"),
        ("726", "726e0"),
        ("726", "'726'"),
        ("726", "1.1 lambda"),
        ("count: 10", "count: 010"),
        ("count: 10", "count:\t10"),
        ("660 nm", "660nm"),
        ("660 nm", "660\u00a0nm"),
        ("660 nm", "660e-9 m"),
        ("  wavelength: ", "\u00a0\u00a0wavelength:\u00a0"),
        ("2 µm,", "2 μm,"),
        ("2 µm,", "0.002mm,"),
        ("30 deg", "30°"),
        ("-3630", "−3630"),
        ("TE", "te"),
        ("polarization", "polarisation"),
        ("[theta]", "theta"),
        ("incident:\n", "x-light: &light {wavelength: 1, angle: 0}\nincident:\n  <<: *light\n"),
        ("# A", "---\n# A"),
    ],
)
def test_other_ways_to_write_the_same(old, new):
    assert read(edited(old, new)) == read(CLEAN)


@pytest.mark.parametrize(
    "setting",
    [
        "solver.tolerance=1e-3",
        "meta_atoms.0.pitch=726e0",
        "meta_atoms[0].count=010",
        "incident.wavelength=0.66μm",
        "incident.wavelength=660\u00a0nm",
        "incident.polarisation=te",
        "background.n=1",
        "exit_plane={<<: {x: 2um}, y: [-3630, 3630]}",
    ],
)
def test_the_same_in_set(setting):
    assert read(CLEAN, setting) == read(CLEAN)


def test_set_changes_one_use_of_an_anchor_alone():
    text = edited("  - shape:", "  - &first\n    shape:").replace(
        "exit_plane:", "  - {<<: *first, x: -900}\nexit_plane:"
    )
    assert [group["material"]["n"] for group in read(text, "meta_atoms.1.material.n=2")["meta_atoms"]] == [2.4, 2]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("    pitch: 726\n", "    pitch: 726\n    count: 3\n", 10, "duplicate key 'count', first given on line 8"),
        ("  polarization: TE\n", "  polarization: TE\n  polarisation: TM\n", 5, "duplicate key"),
        ("count: 10", "count: 1:10", 8, "meta_atoms.0.count: '1:10' is not a number; a colon"),
        ("count: 10", "count: 2.5", 8, "not a whole number"),
        ("n: 2.4", "n: yes", 7, "material.n: 'yes' is not a number"),
        ("726", ".nan", 9, "NaN and infinity"),
        ("726", "-.inf", 9, "NaN and infinity"),
        ("726", "1e999", 9, "finite"),
        ("726", "726,5", 9, "decimals with a point"),
        ("count: 10", "count:", 8, "the value is empty"),
        ("n: 2.4", "n: 2.4, k: -0.1", 7, "material.k: -0.1 is negative"),
        ("n: 2.4", "n: 2.4, permittivity: 3", 7, "exactly one of"),
        ("30 deg", "[1, 2]", 10, "2 values but count is 10"),
        ("30 deg", "30 nm", 10, "not a unit of angle"),
        ("[10 lambda, 0]", "[1, 2, 3]", 15, "list of two values"),
        ("wavelength:", "wavelenght:", 3, "unknown key; did you mean 'wavelength'"),
        ("height", "hieght", 6, "meta_atoms.0.shape.hieght: unknown key; did you mean 'height'"),
        ("overlap", "overlab", 16, "did you mean 'overlap'"),
        ("rounded_rectangle", "rectangle", 6, "did you mean 'rounded_rectangle'"),
        (", height: 200", "", 6, "`height` is missing"),
        ("82.5", "120", 6, "use at most 100"),
        ("660 nm", "660e-9", 3, "did you mean `6.6e-07 m`"),
        ("660 nm", "0.66", 3, "did you mean `0.66 um`"),
        ("660 nm", "1 lambda", 3, "give it in nm or um"),
        ("width: 660, height: 200, radius: 82.5", "width: 0.66, height: 0.2, radius: 0.08", 6, "slip of units"),
        ("[-3630, 3630]", "[-3.63, 3.63]", 12, "slip of units"),
        ("[-3630, 3630]", "[3630, -3630]", 12, "not [low, high]"),
        ("726", "200", 9, "atoms 0 (meta_atoms.0, at x = 0, y = -900 nm) and 1 "),
        ("x: 2 µm", "x: 100", 12, "the exit plane cuts atom 0"),
        ("10 lambda", "2 um", 15, "the focus lies on the exit plane"),
        ("10 lambda, 0", "0, 363", 15, "the focus lies inside atom 5"),
        ("0.001", "0.5", 17, "the limit is 0.01"),
        ("  polarization", "\tpolarization", 4, "tab"),
        ("{n: 2.4}", "{n: 2.4", 8, "not valid YAML"),
        ("2.4", "!!python/object:os.system x", 7, "tag"),
        ("cost:", "---\ncost:", 17, "second YAML document"),
        ("count: 10", "count: 1e9", 8, "the limit is 200,000"),
        ("count: 10\n    pitch: 726", "count: 200000\n    pitch: 0", 9, "overlap"),
        ("width: 660, height: 200", "width: 1 mm, height: 200", 6, "the limit is 100"),
        ("10 lambda", "5 m", 15, "from the origin; the limit"),
        ("solver:", "output: {map: {points: [1e5, 1e5]}}\nsolver:", 17, "limit of 25,000,000 points"),
        ("2.4", "[" * 5000, 7, "nested deeper than the limit"),
        ("# A", BOMB + "# A", 6, "aliases expanded"),
        ("solver:", "cases: [{wavelength: 500}]\nsolver:", 17, "inside the case's `incident`"),
        (CLEAN, "", 1, "the file is empty"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_mistakes_are_named_with_their_line(old, new, line, cause):
    with pytest.raises(InputError) as caught:
        read(edited(old, new))
    assert f"lens.yaml, line {line}" in str(caught.value) and cause in str(caught.value)


def test_atoms_that_partly_overlap_are_named():
    inner = "  - {shape: {kind: circle, radius: 20}, material: {n: 1.5}, y: 463}\nexit_plane:"
    with pytest.raises(InputError, match=r"atoms 5 .* and 10 .* overlap"):
        read(edited("exit_plane:", inner))


def test_missing_huge_and_binary_files():
    with pytest.raises(InputError, match="absent.yaml: no such file"):
        load_setup("absent.yaml")
    with pytest.raises(InputError, match="limit of 16 MB"):
        read(b"#" * (16 * 2**20 + 1))
    with pytest.raises(InputError, match="text"):
        read(b"\x89HDF\r\n\x1a\n\x00\x00")


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("count", "KEY=VALUE"),
        ("meta_atoms.3.count=1", "from 0 to 0"),
        ("incident.angel=1", "'angle'"),
        ("meta_atoms.0.count=1:10", "colon"),
        ("incident.wavelength.x=1", "as a whole"),
    ],
)
def test_mistakes_in_set_name_the_option(setting, cause):
    with pytest.raises(InputError, match=f"--set {re.escape(setting)}.*{cause}"):
        read(CLEAN, setting)


def test_cases_inherit_and_survive_being_resolved():
    cases = (
        "cases:\n- incident: {wavelength: 500}\n- target: "
        "{kind: plane_wave, angle: 9}\n- {incident: {kind: dipole, position: [-2 lambda, 0]}, weight: 2}\n"
    )
    resolved = read(CLEAN + cases, "incident.angle=5")
    first, second, third = load_setup(resolved).config.cases
    assert (first.incident.angle, first.target.points, second.target.angle) == (5, [(6600, 0)], 9)
    assert (third.incident.position, third.incident.wavelength) == ((-1320, 0), 660)
    assert read(yaml.safe_dump(resolved)) == resolved


SEEDED = settings(
    derandomize=True, deadline=None, database=None, max_examples=400, suppress_health_check=list(HealthCheck)
)
TOKENS = re.findall(r"\w+(?:\.\w+)?|\s+|.", CLEAN + "cases: [{incident: {angle: 5}}]\n")
ODD = [
    "",
    "0",
    "-1",
    "1e99",
    "1e-99",
    "null",
    "[]",
    "{}",
    "[[]]",
    "{a: 1}",
    "*x",
    "&x ",
    "<<",
    "? ",
    "|",
    "'",
    "\t",
    "kind",
    "file",
    "dipole",
    "polygon",
    "target",
    "shape",
]


def accepted_or_refused(content):
    try:
        resolved = read(content)
    except InputError as error:
        assert "lens.yaml" in str(error)
    else:
        assert read(json.dumps(resolved)) == resolved


@SEEDED
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(TOKENS) - 1), st.sampled_from(ODD) | st.sampled_from(TOKENS) | st.text(max_size=3)
        ),
        min_size=1,
        max_size=3,
    )
)
def test_an_edited_config_is_accepted_or_refused_cleanly(edits):
    accepted_or_refused("".join((dict(enumerate(TOKENS)) | dict(edits)).values()))


@SEEDED
@given(st.binary(max_size=60) | st.text(max_size=60))
def test_any_content_is_accepted_or_refused_cleanly(content):
    accepted_or_refused(content)


@pytest.mark.parametrize(
    "path",
    [*sorted((ROOT / "configs").glob("*.yaml")), *sorted((ROOT / "metadesign/cli").glob("*.yaml"))],
    ids=lambda path: path.stem,
)
def test_shipped_configs_are_valid_and_match_the_schema(path, cli):
    assert cli("validate", path, "--json").json["valid"]
    jsonschema.validate(yaml.safe_load(path.read_text(encoding="utf-8")), json_schema())


@pytest.mark.parametrize(("old", "new"), [("pitch", "pich"), ("726", "726 kg"), ("overlap", "other")])
def test_the_schema_catches_mistakes(old, new, cli):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(edited(old, new)), cli("schema").json)
