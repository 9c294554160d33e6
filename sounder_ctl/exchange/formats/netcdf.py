"""netCDF-4, which is also HDF5: the run's dataset as it is."""

from pathlib import Path

import h5netcdf
import numpy as np

from sounder_ctl.exchange.export import Export, Format


def write(export: Export, out: Path) -> None:
    export.require_space(out, 4)
    export.dataset.drop_vars(export.large).to_netcdf(out, engine="h5netcdf")
    # xarray would load each variable whole, so the large ones are added a record at a time.
    with h5netcdf.File(out, "a") as file:
        for name in export.large:
            source = export.dataset[name].variable
            for dimension, size in source.sizes.items():
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            # netCDF has no complex numbers.
            suffixes = ("_real", "_imag") if source.dtype.kind == "c" else ("",)
            dtype = np.empty(0, source.dtype).real.dtype
            targets = [file.create_variable(name + end, source.dims, dtype) for end in suffixes]
            for target in targets:
                target.attrs.update(source.attrs)
            for number in range(len(source)):
                row = source[number].to_numpy()
                for target, part in zip(targets, (row.real, row.imag), strict=False):
                    target[number] = part


FORMAT = Format(write)
