"""Large but valid input, each beside a small one of its kind: the time should grow no faster than the size."""

import tempfile
from pathlib import Path

import yaml
from scenes import CONFIGS, command

ROD = {"shape": {"kind": "circle", "radius": 80}, "material": {"file": "glass.csv"}}
BASE = yaml.safe_load((CONFIGS / "small.yaml").read_text(encoding="utf-8"))


def groups(count: int) -> str:
    return yaml.dump({"incident": {"wavelength": 660}, "meta_atoms": [ROD | {"y": 300 * i} for i in range(count)]})


def foci(cases: int) -> str:
    target = {"points": [[9000, 10 * i] for i in range(1000)]}
    return yaml.dump(BASE | {"target": target, "cases": [{"incident": {"wavelength": 600 + i}} for i in range(cases)]})


def merges(count: int) -> str:
    sources = "".join(f"x-{i}: &a{i} {{key{i}: 1}}\n" for i in range(count))
    return f"{sources}x-all: {{<<: [{', '.join(f'*a{i}' for i in range(count))}]}}\n{yaml.dump(BASE)}"


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "config.yaml")
    Path(folder, "glass.csv").write_text("wavelength_nm,n,k\n" + "".join(f"{400 + i / 10},2,0\n" for i in range(5000)))
    for label, make, sizes in (
        ("groups that name one material file", groups, (20, 2000)),
        ("cases of 1,000 foci", foci, (2, 200)),
        ("merged mappings", merges, (500, 50000)),
    ):
        for size in sizes:
            path.write_text(make(size))
            print(f"validate, {size:,} {label}: {command('-m', 'metadesign', 'validate', path)[0]:.1f} s", flush=True)
    for size in (1, 100):
        grid = "--vary", "incident.wavelength=601:700:1", "--vary", f"incident.angle=0:{(size - 1) / 10}:0.1"
        taken = command("-m", "metadesign", "sweep", CONFIGS / "small.yaml", *grid, "--dry-run", "--out", folder)[0]
        print(f"a dry run of {100 * size:,} points: {taken:.1f} s", flush=True)
