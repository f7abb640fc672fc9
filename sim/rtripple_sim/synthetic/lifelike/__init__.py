"""Channels that differ as patients' do, each with traits drawn from wide ranges."""
