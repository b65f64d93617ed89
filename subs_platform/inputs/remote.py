"""Tables that are not plain files here. Each is fetched to Parquet in the store, and read like any other file."""

from dataclasses import replace
from pathlib import Path

from subs_platform.inputs import databases, postgres, postgres_changes, s3
from subs_platform.inputs.schemas import INPUTS
from subs_platform.inputs.settings import DATABASE_ENDINGS, FILE_NAME, Inputs, settings_path
from subs_platform.inputs.sources import Listing, Source, find_sources
from subs_platform.inputs.systems.finding import SYSTEMS, layout_of
from subs_platform.ownership import prune
from subs_platform.store import Store, digest


def fetched_sources(business: Inputs, store: Store, table: str) -> Listing:
    settings, folder = business.settings.table(table), store.root / "fetched" / table
    kept: list[Path] = []
    if settings.changed_at:
        sources, kept = postgres_changes.fetch(table, business.settings, store, folder)
        found = Listing(sources)
    elif settings.postgres:
        found = Listing([postgres.fetch(table, business.settings, store, folder)])
    elif s3.is_address(settings.file):
        found = s3.fetch(table, str(settings.file), folder)
    else:
        found = _files(business, table)
        if settings.file and settings.file.lower().endswith(DATABASE_ENDINGS):
            found = Listing(databases.fetch(found.sources[0], table, business.settings, store, folder))
    prune(folder, keep=[path.name for path in (*kept, *(source.path for source in found.sources))])
    return found


def lists_plans(business: Inputs) -> bool:
    return bool(business.settings.plans.model_fields_set or _files(business, "plans").sources)


def _files(business: Inputs, table: str) -> Listing:
    """A billing system's own table of plans is read with its other exports, and is not ours."""
    found, settings = find_sources(business, table), business.settings
    if table == "plans" and (system := settings.billing.system) and not settings.plans.model_fields_set:
        return replace(found, sources=[s for s in found.sources if not layout_of(s, SYSTEMS[system], settings.plans)])
    return found


def fingerprint(business: Inputs) -> str:
    """A cheap digest that changes with any input file or object. Only running a query shows that its rows have."""
    seen: list[object] = [Source(settings_path(business.folder), FILE_NAME).found_as]
    for table in INPUTS:
        settings = business.settings.table(table)
        if s3.is_address(settings.file):
            seen.append(s3.listing(table, str(settings.file)))
        elif not settings.postgres:
            seen.append([(source.name, source.found_as) for source in find_sources(business, table).sources])
    return digest(seen)
