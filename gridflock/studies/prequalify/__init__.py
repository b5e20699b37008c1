"""The Nordic grid operators' tests of a frequency reserve, as we read their published requirements.

The source is Technical Requirements for FCR Provision in the Nordic Synchronous Area, version 1.1 of 28 March 2025.
"""
