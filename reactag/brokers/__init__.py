"""The connectors of message brokers, one module for each.

They use only `reactag.plugin`, as another package's would. To add one, write its module and list it in
`reactag.component.registry`.
"""
