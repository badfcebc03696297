"""From a map's features to a city: buildings, heights, streets, trees and materials."""
