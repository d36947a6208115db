"""OSPF packets for tests: one of each kind, and Hypothesis strategies for any."""

from hypothesis import strategies as st

from lambdaplane.wire.ospf import messages as m
from lambdaplane.wire.ospf.lsas import make_lsa

#: The link to node 1 with 40 wavelengths, of which 0 is lit and 1 is reserved.
LINK = m.TeLink(1, 100, (m.Availability(40, (1 << 40) - 4, 0b10),))
FLEXIBLE = m.TeLink(2, 7, (m.Availability(6, 0b110100, 0b000010, flexible=True),), risks=(5, 2**32 - 1))
CONTENTS = [m.Adjacencies((1, 2)), m.RouterAddress(0), LINK, FLEXIBLE, m.TeLink(3, m.UNUSABLE)]
LSAS = tuple(make_lsa(0, m.FIRST_SEQUENCE, content).aged(1) for content in CONTENTS)
HEADERS = tuple(lsa.header for lsa in LSAS)
MESSAGES = [
    m.Hello(10, 40, (1,)),
    m.Description(m.MORE | m.MASTER, 77, HEADERS),
    m.Request(tuple(header.key for header in HEADERS)),
    m.Update(LSAS),
    m.Ack(HEADERS),
]


def tuples_of(elements):
    return st.lists(elements, max_size=4).map(tuple)


@st.composite
def spectra(draw):
    flexible = draw(st.booleans())
    bands, offset = [], draw(st.integers(-3000, 1000))
    for _ in range(draw(st.integers(0, 3))):
        count = draw(st.integers(1, 2048 if flexible else 512))
        masks = st.integers(0, (1 << count) - 1)
        bands.append(
            m.Availability(count, draw(masks), draw(masks), flexible, offset, draw(st.integers(0, 31)))
        )
        offset += count
    return tuple(bands)


nodes, words, octets = st.integers(0, 65534), st.integers(0, 2**32 - 1), st.integers(0, 255)
contents = (
    st.builds(m.Adjacencies, tuples_of(nodes))
    | st.builds(m.RouterAddress, nodes)
    | st.builds(m.TeLink, nodes, words, spectra(), tuples_of(words))
)
new_lsas = st.builds(make_lsa, nodes, st.integers(m.FIRST_SEQUENCE, m.LAST_SEQUENCE), contents)
lsas = st.builds(m.Lsa.aged, new_lsas, st.integers(0, m.MAX_AGE))
headers = lsas.map(lambda lsa: lsa.header)
messages = (
    st.builds(m.Hello, st.integers(0, 65535), words, tuples_of(nodes), octets)
    | st.builds(m.Description, octets, words, tuples_of(headers), octets, st.integers(0, 65535))
    | st.builds(m.Request, tuples_of(headers.map(lambda header: header.key)))
    | st.builds(m.Update, tuples_of(lsas), st.just(0))
    | st.builds(m.Ack, tuples_of(headers))
)
packets = st.builds(m.Packet, nodes, messages)
