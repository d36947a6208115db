"""What a test's own port needs to carry origins."""

from lambdaplane.protocols.origins import START


class Turn:
    origins = START

    def serve(self, origins):
        self.origins = origins
