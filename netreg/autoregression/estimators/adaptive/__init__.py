"""The adaptive model of Zou et al., y = W Lambda y + X alpha + e, with Lambda = F(Z beta)."""
