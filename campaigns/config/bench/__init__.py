"""The sections under `bench`.

May import `campaigns.config.schema` and the settings in `drivers`.
"""
