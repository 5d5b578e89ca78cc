"""Each paper's central claim, measured against its baseline at equal cost."""
