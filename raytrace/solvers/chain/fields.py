"""Sionna's field computation for paths found elsewhere: the one user of its internal classes."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathskel.raytrace.solvers.chain.records import Records
from pathskel.raytrace.solvers.sionna_scene import dr, load_scene, mi, rt
from pathskel.raytrace.solvers.surfaces import Surfaces
from pathskel.raytrace.solvers.types import DIFFRACTION, REFLECTION, TRANSMISSION, Floats

_TYPES = np.zeros(256, np.uint32)
_TYPES[REFLECTION] = rt.InteractionType.SPECULAR
_TYPES[TRANSMISSION] = rt.InteractionType.REFRACTION
_TYPES[DIFFRACTION] = rt.InteractionType.DIFFRACTION


class Fields:
    """Sionna's `FieldCalculator` on one scene."""

    def __init__(self, scene_folder: Path, surfaces: Surfaces) -> None:
        self._scene = load_scene(scene_folder, surfaces.frequency_hz)
        self._calculator = rt.path_solvers.field_calculator.FieldCalculator()
        ids = [self._scene.objects[name].object_id for name in surfaces.material_names]
        # A last entry stands in for the padding of paths, even in a scene without triangles.
        self._shapes = np.append(np.array(ids)[surfaces.material], 0).astype(np.uint32)
        self._primitives = np.append(surfaces.primitive, 0).astype(np.uint32)

    def coefficients(
        self,
        site_m: Floats,
        targets_m: NDArray[np.float32],
        letters: NDArray[np.uint8],
        triangles: NDArray[np.int32],
        positions_m: NDArray[np.float32],
        wedges: Records | None,
    ) -> NDArray[np.complex64]:
        """The complex a of P paths, from their ends (P, 3) and their interactions (P, depth).

        Either no path is diffracted, or each is and `wedges` (P, 2, 3) has its edge and the normal
        of the face that is not in `triangles`.
        """
        count, depth = letters.shape
        paths = rt.path_solvers.paths_buffer.PathsBuffer(count, depth, wedges is not None)
        paths.valid = dr.full(mi.Bool, True, count)
        paths._tgt_indices = dr.arange(mi.UInt, count)
        paths._interaction_types = mi.TensorXu(_TYPES[letters])
        paths._shapes = mi.TensorXu(self._shapes[triangles])
        paths._primitives = mi.TensorXu(self._primitives[triangles])
        paths._vertices_x, paths._vertices_y, paths._vertices_z = (
            mi.TensorXf(np.ascontiguousarray(positions_m[..., axis])) for axis in range(3)
        )
        if wedges is not None:
            paths.diffracting_wedges.e_hat = _vectors(mi.Vector3f, wedges[:, 0])
            paths.diffracting_wedges.nn = _vectors(mi.Normal3f, wedges[:, 1])
        source = _vectors(mi.Point3f, site_m[None])
        # A value baked into the kernel would have it compiled again for every site.
        dr.make_opaque(source)
        patterns = self._scene.tx_array.antenna_pattern.patterns
        paths = self._calculator(
            wavelength=self._scene.wavelength,
            paths=paths,
            samples_per_src=1,
            diffraction=wedges is not None,
            src_positions=source,
            tgt_positions=_vectors(mi.Point3f, targets_m),
            src_orientations=dr.zeros(mi.Point3f, 1),
            tgt_orientations=dr.zeros(mi.Point3f, count),
            src_antenna_patterns=patterns,
            tgt_antenna_patterns=patterns,
        )
        coefficient = paths.a[0][0]
        dr.eval(coefficient)
        result = np.empty(count, np.complex64)
        result.real, result.imag = coefficient.real.numpy(), coefficient.imag.numpy()
        return result


def _vectors(kind: Any, rows: Records) -> Any:
    return kind(*(mi.Float(np.ascontiguousarray(column, np.float32)) for column in rows.T))
