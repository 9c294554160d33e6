"""From a run to a figure: received power against RX azimuth and delay.

python examples/run_to_figure.py RUN FIGURE.png
"""

import sys

from matplotlib.figure import Figure

from sounder_ctl import open_dataset

run = open_dataset(sys.argv[1])  # reads the journal, and no samples yet

best = run.isel(record=run.received_dbm.argmax("record"))

sweep = run
for name in ("tx_az_deg", "tx_el_deg", "rx_el_deg", "polarization"):
    sweep = sweep.isel(record=sweep[name] == best[name])
sweep = sweep.swap_dims(record="rx_az_deg").drop_duplicates("rx_az_deg").sortby("rx_az_deg")

peak_ns = float(best.power_dbm.idxmax())
power = sweep.power_dbm.sel(delay_ns=slice(peak_ns - 20, peak_ns + 120))

figure = Figure(figsize=(8, 4.5), dpi=130, layout="constrained")
axes = figure.subplots()
power.plot(ax=axes, x="delay_ns", y="rx_az_deg", vmin=float(sweep.noise_floor_dbm.min()))
title = f"{run.attrs['site']} {'(simulated)' if run.attrs['simulated'] else ''}"
axes.set_title(title, parse_math=False)
axes.set(xlabel="Delay (ns)", ylabel="RX azimuth (°)")
figure.savefig(sys.argv[2])
