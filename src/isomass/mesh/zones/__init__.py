"""Zones: cells with holes, several parts and any number of corners."""
