"""OSPF-TE in one area of point-to-point links. Sections are those of RFC 2328, unless another is named."""
