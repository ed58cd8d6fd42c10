"""Whatever can be cross-validated: regressions, their groups, Stan programs, imported draws."""
