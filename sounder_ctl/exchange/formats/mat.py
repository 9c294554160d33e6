"""A version 5 MAT-file, which MATLAB, GNU Octave and SciPy read."""

from pathlib import Path

from scipy.io import savemat

from sounder_ctl.exchange.export import Export, Format

# The format ends at 2 GB for one variable, and SciPy holds a variable twice while writing it.
MAX_VARIABLE_BYTES = 256 << 20


def write(export: Export, out: Path) -> None:
    export.require_space(out, 4)
    small = {}
    for name, variable in export.dataset.drop_vars(export.large).variables.items():
        # Text becomes a cell array. Whole numbers become doubles, since MATLAB rounds any
        # arithmetic with an integer.
        kind = {"U": object, "O": object, "b": bool}.get(variable.dtype.kind, float)
        small[name] = variable.to_numpy().astype(kind)
    with out.open("wb") as file:
        savemat(file, {**small, "info": export.dataset.attrs}, oned_as="column")
        for name in export.large:
            source = export.dataset[name].variable
            rows = max(1, MAX_VARIABLE_BYTES * len(source) // source.nbytes)
            for part, first in enumerate(range(0, len(source), rows), 1):
                label = name if rows >= len(source) else f"{name}_{part:03}"
                savemat(file, {label: source[first : first + rows].to_numpy()})


FORMAT = Format(write)
