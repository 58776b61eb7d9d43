"""The config's background, substrate and films."""

from itertools import accumulate
from typing import Annotated, Any

from pydantic import Field, model_validator

from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.document import Key
from metadesign.config.materials.section import AnyMaterial, Material


class Background(f.ConfigSection):
    n: Annotated[f.Number, f.within(0.01, 100)] | None = Field(None, description="Of the lossless host; default 1")
    material: AnyMaterial | None = Field(None, description="In place of `n`, for a host with dispersion")

    @model_validator(mode="before")
    @classmethod
    def _one_form(cls, data: Any) -> Any:
        """It has an index or a material. With neither it is vacuum."""
        if not isinstance(data, dict):
            return data
        has_material = data.get("material") is not None
        if has_material and data.get("n") is not None:
            raise f.PartError("material", "give `n` or `material`, not both")
        return data if has_material or "n" in data else data | {"n": 1.0}


class FilmSection(f.ConfigSection):
    material: AnyMaterial
    thickness: f.Thickness


class Layers(f.ConfigSection):
    """A substrate and the films on it, in either kind of scene."""

    material: AnyMaterial = Field(description="It fills all that lies before its face")
    films: Annotated[list[FilmSection], f.items(0, caps.FILMS)] = Field(
        default_factory=list, description="Laid on that face in this order"
    )

    @property
    def face(self) -> float:
        """The place of the substrate's face along the optical axis, in nm."""
        raise NotImplementedError

    @property
    def materials(self) -> dict[Key, Material]:
        """The materials of the substrate and then the films, by their keys. A film of no thickness is left out."""
        films: dict[Key, Material] = {
            ("substrate", "films", number, "material"): film.material
            for number, film in enumerate(self.films)
            if film.thickness
        }
        return {("substrate", "material"): self.material, **films}

    @property
    def faces(self) -> tuple[float, ...]:
        """The places of the substrate's face and of each film's top along the optical axis, in nm."""
        thicknesses = (film.thickness for film in self.films if film.thickness)
        return tuple(accumulate(thicknesses, initial=self.face))


class Substrate(Layers):
    SOLID_KEYS = ("z",)

    x: f.Length = Field(0.0, description="Its face; it fills all smaller x")

    @property
    def face(self) -> float:
        return self.x
