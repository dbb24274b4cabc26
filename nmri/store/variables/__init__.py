"""The one declaration of every variable. `nmri.store.schema` gathers them into datasets."""
