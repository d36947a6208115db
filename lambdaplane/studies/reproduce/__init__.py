"""The study in Kárász, "Consolidation strategies of provisioning oriented optical networks", done again."""
