"""What a failure log says about lives and repairs. `workbench fit` and the notebook your-log show it."""
