"""The formats of devices and programs. A new one is one module here and one line in `registry`.

Every module is one maker's or one standard's files, except these:

- `format`: what each of them must define.
- `registry`: the order in which they are tried, and the formats of plugins.
"""
