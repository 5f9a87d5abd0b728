"""Single objects, from phases or from another program's masks."""
