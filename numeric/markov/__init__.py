"""The kind 'jump machine'. `system.MarkovSystem` joins its parts."""
