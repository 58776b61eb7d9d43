"""Group delay and its dispersion, against a slab's closed form."""

from pathlib import Path

import numpy as np
import pytest

import metadesign
from metadesign.design.measure.delays import Lack, SampledWaves, phase_derivative

LIGHT_SPEED = 299.792458  # nm/fs
DELAY = "transmitted_0_group_delay_fs"
DISPERSION = "transmitted_0_gdd_fs2"


def slab(thickness=400, n=2.0, dimensions=2, period=200, **sections):
    """A film in air."""
    substrate = {"material": {"n": 1}, "films": [{"material": {"n": n}, "thickness": thickness}]}
    content = {"dimensions": dimensions, "incident": {"wavelength": 600}, "substrate": substrate}
    content |= {"period": period if dimensions == 2 else [period, period], "output": {"plots": False}}
    return content | sections


def mirror_at(x):
    """Light from air meets glass there."""
    return slab(substrate={"material": {"n": 1}, "x": x}, background={"n": 2})


def scanned(content, wavelengths):
    return metadesign.scan(metadesign.load_config(content), {"incident.wavelength": wavelengths}, threads=1)


def airy(omega, thickness=400, n=2.0):
    """The transmitted amplitude, over that of the air which the slab replaces."""
    single_pass = np.exp(-1j * n * omega * thickness / LIGHT_SPEED)
    mirror = ((n - 1) / (n + 1)) ** 2
    return (1 - mirror) * single_pass / (1 - mirror * single_pass**2) * np.exp(1j * omega * thickness / LIGHT_SPEED)


def derivatives(amplitude, omega, step=1e-4):
    above, below = (np.angle(amplitude(omega + way * step) / amplitude(omega)) for way in (1, -1))
    return -(above - below) / (2 * step), -(above + below) / step**2


@pytest.mark.parametrize("dimensions, wave", [(2, "transmitted_0"), (3, "t_ss")])
def test_a_slab(dimensions, wave):
    wavelengths = np.array([600, 596, 598, 602, 603, 606, 608, 610])  # in no order, and unevenly
    scan = scanned(slab(dimensions=dimensions), wavelengths)
    delay, dispersion = derivatives(airy, 2 * np.pi * LIGHT_SPEED / wavelengths)
    assert scan[f"results/{wave}_group_delay_fs"][:, 0] == pytest.approx(delay, rel=1e-5) and delay.min() > 0
    assert scan[f"results/{wave}_gdd_fs2"][:, 0] == pytest.approx(dispersion, rel=1e-3)


def test_a_mirror_beyond_the_origin_delays_by_the_way_there_and_back():
    scan = scanned(mirror_at(900), "598:602:2")
    assert scan["results/reflected_0_group_delay_fs"] == pytest.approx(2 * 900 / LIGHT_SPEED)
    assert scan.rows[1]["reflected_0_gdd_fs2"] is None and "its dispersion 7" in scan.rows[1]["delay_note"]


def test_whole_turns_between_the_samples_give_no_number():
    """Each step adds one turn and a little, so the phases alone look smooth."""
    wavelengths = 1 / (1 / 600 + 1.02 / 60_000 * np.arange(7))
    scan = scanned(mirror_at(30_000), wavelengths)
    assert np.abs(np.diff(scan["results/reflected_0_phase_deg"][:, 0])) == pytest.approx(7.2)
    assert np.isnan(scan["results/reflected_0_group_delay_fs"]).all() and "too coarse" in scan.rows[3]["delay_note"]


@pytest.mark.parametrize(
    "content, cause", [(slab("0.7 lambda"), "scene changes"), (slab(period=601), "starts or stops propagating")]
)
def test_a_blank_has_its_cause(cli, write, content, cause):
    assert cause in cli("scan", write(content), "--vary", "incident.wavelength=596:604:2", "--out", "s").out
    middle = metadesign.open_run("s").rows[2]
    assert middle[DELAY] is middle[DISPERSION] is None and cause in middle["delay_note"]


def test_each_line_of_a_grid_and_each_case_has_its_own_spectrum(cli, write):
    cases = [{}, {"incident": {"wavelength": 500}}]
    grid = "--vary", "incident.wavelength=598:602:1", "--vary", "substrate.films.0.material.n=1.5,2,2.5"
    cli("scan", write(slab(cases=cases, output={"plots": True})), *grid, "--out", "s")
    delays = metadesign.open_run("s")[f"results/{DELAY}"]
    omega = 2 * np.pi * LIGHT_SPEED / 600
    wanted = [derivatives(lambda omega, n=n: airy(omega, n=n), omega)[0] for n in (1.5, 2, 2.5)]
    assert delays[2, :, 0] == pytest.approx(wanted, rel=1e-5) and np.isnan(delays[..., 1]).all()
    assert Path("s/scan.png").exists()


def noisy_spectrum(amplitude, omega, error, random):
    values = amplitude(omega) + error * np.exp(2j * np.pi * random.random(len(omega)))
    return SampledWaves(tuple(omega), np.log(values)[None], error / np.abs(values)[None], np.zeros(len(omega) - 1, int))


def test_random_resonances_give_a_right_number_or_none():
    random = np.random.default_rng(0)
    omega = 3 + 0.01 * np.arange(31)
    given = 0
    for _ in range(150):
        pole = random.uniform(3, 3.3) + 1j * 10 ** random.uniform(-3, -1)
        strength = random.uniform(0.3, 2) * np.exp(2j * np.pi * random.random())

        def fano(omega, pole=pole, strength=strength):
            return airy(omega) * (1 + strength * pole.imag / (omega - pole))

        spectrum = noisy_spectrum(fano, omega, 10 ** random.uniform(-8, -3), random)
        for order, truth, share, least in zip(
            (1, 2), derivatives(fano, omega, 1e-5), (0.02, 0.05), (0.02, 0.11), strict=True
        ):
            (values,), (lacks,) = phase_derivative(spectrum, order)
            is_given = lacks == Lack.NONE
            assert values[is_given] == pytest.approx(truth[is_given], rel=share, abs=least)
            assert np.isnan(values[~is_given]).all()
            given += is_given.sum()
    assert given > 150 * len(omega)  # more than half


def test_a_step_too_fine_for_the_solvers_error_is_widened():
    omega = 3 + 1e-3 * np.arange(201)
    random = np.random.default_rng(0)
    (values,), _ = phase_derivative(noisy_spectrum(airy, omega, 1e-6, random), 2)
    assert values[50:150] == pytest.approx(derivatives(airy, omega)[1][50:150], rel=0.05, abs=0.11)
    _, lacks = phase_derivative(noisy_spectrum(airy, omega[:7], 1e-6, random), 2)
    assert (lacks == Lack.NOISE).all()
