"""`callweave explore`: a page on loopback in which an analyst looks at numbers, paths and groups.

The page asks `server` for a view by its address. `numbers` and `groups` say who is in each kind of
`view`, `picture` adds the edges, colours and layout, and `months` holds the open runs. The page's
template and scripts are in `page/`, on top of the report's. Nothing here changes a run.
"""
