"""NWB files, made by the standard's own writer."""

from datetime import UTC, datetime

from pynwb import NWBHDF5IO, NWBFile
from pynwb.ecephys import ElectricalSeries
from pynwb.file import Subject

PRIVATE = ("Roe", "1961", "2019", "MRN")


def session():
    born = datetime(1961, 3, 4, tzinfo=UTC)
    subject = Subject(subject_id="Jane Roe", date_of_birth=born, description="MRN 1234")
    nwb = NWBFile("Jane Roe", "MRN-1234", datetime(2019, 5, 6, tzinfo=UTC), subject=subject)
    device = nwb.create_device("amplifier")
    nwb.add_electrode_column("label", "contact")
    nwb.add_electrode_column("bad", "broken")
    for shaft, region in (("A", "amygdala"), ("H", "hippocampus")):
        group = nwb.create_electrode_group(shaft, "shaft", region, device)
        for contact in (1, 2):
            label = f"{shaft}{contact}"
            nwb.add_electrode(group=group, location=region, label=label, bad=label == "H1", x=1.0)
    return nwb


def series(nwb, data, rows=(0, 1), name="raw", **settings):
    electrodes = nwb.create_electrode_table_region(list(rows), "contacts")
    clock = {} if "timestamps" in settings else {"rate": 100.0}
    return ElectricalSeries(name=name, data=data, electrodes=electrodes, **clock | settings)


def save(nwb, folder):
    with NWBHDF5IO(folder / "session.nwb", "w") as io:
        io.write(nwb)
    return folder / "session.nwb"
