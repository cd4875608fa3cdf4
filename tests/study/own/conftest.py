from own_studies import study_folder  # noqa: F401
