"""What the branches mean: ntuple, DELPHI, EDM4hep, Les Houches, and the selection."""
