"""The page's style, for wide screens, narrow ones and paper. & stands for the report's element."""

STYLE = """
& { max-width: 54rem; margin: 0 auto; padding: 2rem 1.25rem; background: white; color: #1b1b1b;
    font: 16px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; overflow-wrap: anywhere }
& h1 { font-size: 1.6em; line-height: 1.25; margin: 0 0 .7em }
& h2 { font-size: 1.25em; margin: 2em 0 .6em; padding-bottom: .2em; border-bottom: 1px solid #bbb }
& a { color: #17457a }
& dl { display: grid; grid-template-columns: max-content 1fr; gap: .1em 1.2em; font-size: .92em }
& dt { color: #555; overflow-wrap: normal }
& dd { margin: 0 }
& .lead { font-weight: 600 }
& table { border-collapse: collapse }
& .overview { width: 100%; font-size: .92em }
& .overview tr { border-top: 1px solid #ddd }
& .overview th, & .overview td { padding: .3em .9em .3em 0; text-align: left;
    vertical-align: top }
& .overview th { width: 19em; overflow-wrap: normal }
& .overview th + td { width: 9.5em }
& .finding { padding: .05em .5em; border: 1px solid #777; border-radius: .25em; font-size: .9em;
    font-weight: 600; white-space: nowrap }
& .concern { border-color: #a01818; background: #fbe6e6; color: #a01818 }
& .absent { border-style: dashed; color: #595959 }
& .caveat { color: #7a4d00; font-size: .9em }
& .verdict .finding { margin-right: .3em }
& .warnings, & .notes, & .references { padding: 0; list-style: none; font-size: .9em }
& .warnings li, & .notes li { margin: .4em 0; padding: .25em .7em; border-left: 3px solid #bbb }
& .warnings li { border-color: #c98400; background: #fdf6e7 }
& .references li { margin: .3em 0; padding-left: 1.5em; text-indent: -1.5em }
& figure { margin: 1.2em 0 }
& svg { display: block; width: 100%; max-width: 42rem; height: auto; margin: 0 auto;
    stroke-linejoin: round }
& figcaption { color: #444; font-size: .88em }
& .numbers { margin: 1em 0; overflow-x: auto }
& .numbers table { border: solid #333; border-width: 1.5px 0; font-size: .85em;
    font-variant-numeric: tabular-nums; overflow-wrap: normal }
& .numbers thead { border-bottom: 1px solid #333 }
& .numbers th, & .numbers td { padding: .2em .55em; text-align: right; vertical-align: bottom }
& .numbers td { white-space: pre }
& .numbers tr > :first-child { text-align: left }
& pre { padding: .7em; background: #f4f4f4; font-size: .85em; white-space: pre-wrap }
@media screen and (max-width: 40rem) {
  & { padding: 1rem .8rem; font-size: 15px }
  & h1 { font-size: 1.3em }
  & dl { grid-template-columns: min-content 1fr; column-gap: .7em }
  & .numbers table { font-size: .75em }
  & .numbers th, & .numbers td { padding: .2em .35em }
  & .overview tr { display: flex; flex-wrap: wrap; justify-content: space-between; padding: .5em 0 }
  & .overview th { width: 100%; padding: 0 }
  & .overview th + td { width: auto; padding: 0 }
  & .overview td + td { padding: 0 }
  & .overview td:empty { display: none }
  & .numbers { background: linear-gradient(to left, white 50%, #fff0) right / 3em 100% no-repeat
    local, linear-gradient(to left, #0003, #fff0) right / 1em 100% no-repeat scroll }
}
@media print {
  & { max-width: none; padding: 0; font-size: 8.5pt; line-height: 1.3 }
  & h2 { margin: 1em 0 .4em }
  & p, & dl, & .numbers, & figure { margin: .5em 0 }
  & #methods, & #rerun, & .warnings, & .notes { font-size: 7.5pt }
  & #methods h2, & #rerun h2 { font-size: 11pt }
  & .overview th, & .overview td { padding: .2em .9em .2em 0 }
  /* A small figure stands beside its words. */
  & section:not(#effect, #placebos) figure { float: right; clear: right; width: 76mm;
    margin: 0 0 .5em 1em }
  & section, & .numbers { clear: both }
  & a { color: inherit; text-decoration: none }
  & h2, & .verdict, & div:has(strong) { break-after: avoid }
  & figure, & tr, & li, & dl, & pre, & .numbers, & .verdict { break-inside: avoid }
  & svg { max-width: 125mm; max-height: 80mm }
  & .numbers { overflow: visible }
  & .numbers td { white-space: pre-wrap }
  & .numbers th, & .numbers td { padding: .15em .4em }
}
""".replace("&", ".bwsnooping-report")
