"""Writes small feeder folders."""

TABLES = {
    "buses": "bus,kv\n1,4.16\n2,4.16\n3,4.16",
    "line_types": "type,entry,r_ohm_per_km,x_ohm_per_km,b_us_per_km,rating_a\n"
    "cable,positive,0.3,0.35,40,200\ncable,zero,0.8,1.2,25,",
    "lines": "from_bus,to_bus,type,length_km\n1,2,cable,1\n2,3,cable,0.5",
    "loads": "bus,phase,p_kw,q_kvar\n2,ABC,300,90\n3,A,80,20",
}


def write_folder(folder, source="1", balanced=False, **tables):
    """A three-bus feeder, with any table replaced by the text given, or left out if None."""
    folder.mkdir(exist_ok=True)
    toml = f'format = 1\nbalanced = {str(balanced).lower()}\n[source]\nbus = "{source}"\n'
    (folder / "feeder.toml").write_text(toml)
    for name, text in (TABLES | tables).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text + "\n", encoding="utf-8")
    return folder
