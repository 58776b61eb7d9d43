"""Large but valid input, each beside a small one of its kind: the time should grow no faster than the size."""

import tempfile
from pathlib import Path

import yaml
from scenes import CONFIGS, command

ROD = {"shape": {"kind": "circle", "radius": 80}, "material": {"file": "glass.csv"}}
BASE = yaml.safe_load((CONFIGS / "small.yaml").read_text(encoding="utf-8"))


def groups(count: int) -> str:
    """A config of that many groups, which all name one material file."""
    rods = [ROD | {"y": 300 * i} for i in range(count)]
    return yaml.dump({"incident": {"wavelength": 660}, "meta_atoms": rods})


def foci(count: int) -> str:
    """A config of that many cases, which share a target of 1,000 foci."""
    target = {"points": [[9000, 10 * i] for i in range(1000)]}
    cases = [{"incident": {"wavelength": 600 + i}} for i in range(count)]
    return yaml.dump(BASE | {"target": target, "cases": cases})


def merges(count: int) -> str:
    """A config in which one YAML mapping merges that many others."""
    sources = "".join(f"x-{i}: &a{i} {{key{i}: 1}}\n" for i in range(count))
    aliases = ", ".join(f"*a{i}" for i in range(count))
    return f"{sources}x-all: {{<<: [{aliases}]}}\n{yaml.dump(BASE)}"


def seconds_of(*arguments: object) -> float:
    """How long the program takes with these arguments."""
    return command("-m", "metadesign", *arguments)[0]


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "config.yaml")
    rows = "".join(f"{400 + i / 10},2,0\n" for i in range(5000))
    Path(folder, "glass.csv").write_text("wavelength_nm,n,k\n" + rows)
    for label, make, sizes in (
        ("groups that name one material file", groups, (20, 2000)),
        ("cases of 1,000 foci", foci, (2, 200)),
        ("merged mappings", merges, (500, 50000)),
    ):
        for size in sizes:
            path.write_text(make(size))
            print(f"validate, {size:,} {label}: {seconds_of('validate', path):.1f} s", flush=True)
    for size in (1, 100):
        grid = "--vary", "incident.wavelength=601:700:1", "--vary", f"incident.angle=0:{(size - 1) / 10}:0.1"
        taken = seconds_of("sweep", CONFIGS / "small.yaml", *grid, "--dry-run", "--out", folder)
        print(f"a dry run of {100 * size:,} points: {taken:.1f} s", flush=True)
