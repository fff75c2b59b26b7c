"""Who is in the fund and when they die. It knows nothing of schemes, and none of it depends on the scenario.

The user's description becomes arrays in these steps, which `Members` takes in turn and remembers:

    settings.py       The settings, with the life tables of `mortality.py` and the employers of `employers.py`
    placement.py      Each row of a membership file is given a status and a group
    from_settings.py  Each group gets a `Workforce`, with defaults that match the file
    workforce.py      Its contributors and their pay are projected, employer by employer
    groups.py         The totals become the `Population` that the fund reads
"""
