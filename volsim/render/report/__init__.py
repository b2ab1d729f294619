"""The risk report as a document: the risk figures first, then the evidence for the model."""
