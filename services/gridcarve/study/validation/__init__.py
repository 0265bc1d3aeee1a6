"""One pass that finds every fault in a study. The stages trust a study that passes."""

from gridcarve.study.keys import with_defaults
from gridcarve.study.validation import feeder, fields, loading, settings, study_size, tariff, years
from gridcarve.study.wording import refuse
from gridcarve.v1.study_pb2 import Study


def validate(study: Study, to_allocate: bool = False) -> None:
    """Raise one InputError with every fault, each at its field's path."""
    refuse(study, study_size.faults(study, to_allocate))
    complete = with_defaults(study)
    in_feeder = list(feeder.faults(study.feeder))
    faults = [
        *in_feeder,
        *fields.faults(study, "", skip="feeder"),
        *years.faults(complete),
        *settings.faults(study, complete),
        *tariff.faults(study.grid.tariff),
    ]
    if not in_feeder:
        faults += loading.faults(study, {fault.place for fault in faults})
    refuse(study, faults)
