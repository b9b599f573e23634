"""An integrated population model of woodchat shrikes."""
