from .tracer import Tracer as Tracer
