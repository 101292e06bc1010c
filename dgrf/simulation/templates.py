from dgrf.domains.templates import Template

__all__ = ["Template"]
