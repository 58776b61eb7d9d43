"""A material, as the config gives it."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from metadesign.config import fields as f
from metadesign.config import units
from metadesign.config.headings import heading
from metadesign.config.materials.named import catalogue
from metadesign.config.materials.sheets import FORMAT
from metadesign.config.text import shortened

_LARGEST_PERMITTIVITY = 1e8  # the square of the largest index


def _known_name(value: Any) -> str:
    """The catalogue's name for a material that is typed in any letter case, with or without hyphens."""
    names = {name.lower().replace("-", ""): name for name in catalogue()}
    typed = str(value).strip().lower().replace("-", "").replace("_", "")
    if typed not in names:
        raise ValueError(
            f"{shortened(value)} is not a named material; use one of {', '.join(catalogue())}, "
            "or give {n, k}, {permittivity} or {file}"
        )
    return names[typed]


def _known_column(name: str) -> str:
    if name.lower() not in ("skip", "_", "-") and heading(name, FORMAT) is None:
        raise ValueError(
            f"{shortened(name)} is no column; use wavelength_nm, wavelength_um, energy_eV, frequency_THz, n, k, "
            "eps1, eps2, delta, beta or skip"
        )
    return name


def _permittivity(value: Any) -> float | tuple[float, float]:
    """A real number, or its real and imaginary parts."""
    real, imaginary = units.parse_complex(value)
    if max(abs(real), abs(imaginary)) > _LARGEST_PERMITTIVITY:
        raise ValueError(f"{shortened(value)} is too large; the limit is {_LARGEST_PERMITTIVITY:g}")
    return (real, imaginary) if imaginary else real


Permittivity = Annotated[
    float | tuple[float, float], BeforeValidator(_permittivity), WithJsonSchema({"type": ["number", "string", "array"]})
]


class Material(f.ConfigSection):
    name: Annotated[str, BeforeValidator(_known_name)] | None = Field(None, description="See `metadesign materials`")
    n: Annotated[f.Number, f.within(0, 1e4)] | None = Field(None, description="Refractive index")
    k: Annotated[f.Number, f.within(-1e100, 1e4)] | None = Field(None, description="Extinction; above 0 absorbs")
    permittivity: Permittivity | None = Field(None, description="Relative to vacuum: real, `-24+1.5i` or [re, im]")
    file: str | None = Field(None, description="A refractiveindex.info page, or a table of wavelength, n, k")
    columns: Annotated[list[Annotated[str, AfterValidator(_known_column)]], f.items(2, 100)] | None = Field(
        None, description="Of a table that does not name them, such as [energy_eV, eps1, eps2]"
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = [self.name, self.n, self.permittivity, self.file]
        has_k_alone = self.k is not None and self.n is None
        if sum(form is not None for form in forms) != 1 or has_k_alone:
            raise ValueError("give a name, or exactly one of {n, k}, {permittivity} and {file}")
        if self.k is not None and self.k < 0:
            raise f.PartError("k", f"{self.k:g} is negative, which would mean gain; an absorbing material has k > 0")
        if self.columns and self.file is None:
            raise f.PartError("columns", "these describe a table; add its `file`")
        return self

    def __str__(self) -> str:
        if isinstance(self.permittivity, tuple):
            return "permittivity {:.10g}{:+.10g}j".format(*self.permittivity)
        if self.n is None:
            return self.name or self.file or f"permittivity {self.permittivity:.10g}"
        return f"n = {self.n:.10g}" + (f", k = {self.k:.10g}" if self.k else "")


def _name_as_mapping(value: Any) -> Any:
    return {"name": _known_name(value)} if isinstance(value, str) else value


AnyMaterial = Annotated[Material, BeforeValidator(_name_as_mapping)]  # a mapping, or just a name
