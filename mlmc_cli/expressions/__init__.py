"""The language of a spec's expressions: its parser, algebra, scopes and sets."""
