"""The Python interface raises where it would otherwise return a number that is less accurate than was asked."""

import numpy as np
import pytest
from scenes import chain, on_glass, ridge, small, solved, wave

import metadesign


def test_a_tolerance_that_cannot_be_met_is_an_error(monkeypatch):
    config = metadesign.load_config(small())
    monkeypatch.setattr(type(solved(chain(1), wave(), tolerance=1e-2)), "sufficient", False)
    with pytest.raises(metadesign.ComputationError, match="tolerance cannot be met"):
        metadesign.cost_function(config, threads=1)(config.parameters)
    with pytest.raises(metadesign.ComputationError, match="tolerance cannot be met"):
        metadesign.differentiable(config, "intensity(3000, 0)", threads=1)(config.unknowns)


@pytest.fixture
def jax():
    module = pytest.importorskip("jax")
    before = module.config.jax_enable_x64
    yield module
    module.config.update("jax_enable_x64", before)


def test_jax_gets_double_precision_or_an_error(jax):
    config = metadesign.load_config(on_glass(ridge(120.123456789, free=["linewidth"]), period=300))
    value, pullback = metadesign.differentiable(config, "T(0)", threads=1)(config.unknowns)
    function = metadesign.differentiable(config, "T(0)", library="jax", threads=1)
    jax.config.update("jax_enable_x64", False)
    with pytest.raises(metadesign.InputError, match="jax_enable_x64"):
        function(config.unknowns)
    jax.config.update("jax_enable_x64", True)
    with pytest.raises(metadesign.InputError, match="float32"):
        jax.jit(function)(config.unknowns.astype(np.float32))
    jitted_value, gradient = jax.jit(jax.value_and_grad(function))(config.unknowns)
    assert float(jitted_value) == pytest.approx(value, rel=1e-12)
    assert np.asarray(gradient) == pytest.approx(pullback(1), rel=1e-12)
