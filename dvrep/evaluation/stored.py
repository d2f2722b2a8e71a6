"""The recipe of a stored run."""

from dvrep.errors import DvrepError
from dvrep.estimators.loading import load_model
from dvrep.estimators.recipe import Recipe
from dvrep.jobs.run_folder import read_record
from dvrep.storage.files import Location
from dvrep.storage.models import MODEL


def recipe_of(folder: Location) -> Recipe | None:
    """The fitted recipe of the run in ``folder``, or ``None`` if it holds anything else."""
    record = read_record(folder)
    if record is None or record["parameters"].get("method") != Recipe.method_name:
        return None
    if record.get("status") != "finished":
        raise DvrepError(f"{folder} is unfinished; run the command that was writing it again to complete it")
    model = load_model(folder / MODEL)
    if not isinstance(recipe := getattr(model, "recipe_", model), Recipe):
        raise DvrepError(f"{folder / MODEL} is not the recipe of this run; run the same command again")
    return recipe
