\ A display of 16 by 11 pixels in RAM, with 3 by 3 characters of 2 by 3 pixels.
\ Each step of a method prints its name, and then numbers or all of the pixels.

fcode-version3
decimal

" tiny" device-name
" display" device-type

176 buffer: pixels
false value bits?
create glyphs  0 c, 0 c,  0 c, h# 80 c,  0 c, h# 40 c,  0 c, h# c0 c,   \ none, a, b, c
create logo    h# c0 c, h# 40 c,

: pixel  ( n -- color )
   bits?  if  dup 8 / pixels + c@  swap 7 and lshift  h# 80 and 0<> 255 and  else  pixels + c@  then
;
: step   ( name len -- )  cr type ." : "  ;
: shows  ( name len -- )  step  176 0  do  i pixel .  loop  ;
: at     ( line column -- )  to column#  to line#  ;

: text  ( -- )
   erase-screen
   9 0  do  i 3 /mod swap at  " abcbcacab" drop i + c@ draw-character  loop  1 1 at
;
: runs?  ( xt defer -- )  behavior = .  ;

: routines  ( -- )
   " window" step
   screen-width . screen-height . #columns . #lines . window-left . window-top .
   text                                 " draw-character" shows
   text 1 insert-characters             " insert-characters" shows
   text 1 delete-characters             " delete-characters" shows
   text 9 delete-characters             " delete-characters" shows
   text 1 insert-lines                  " insert-lines" shows
   text 1 delete-lines                  " delete-lines" shows
   text 9 insert-lines                  " insert-lines" shows
   text toggle-cursor                   " toggle-cursor" shows
   text blink-screen reset-screen       " blink-screen" shows
   text invert-screen                   " invert-screen" shows
   text true to inverse?
   ascii a draw-character               " inverse?" shows
   1 insert-characters 1 delete-lines   " inverse?" shows
   false to inverse?  text true to inverse-screen?
   1 delete-characters 1 insert-lines   " inverse-screen?" shows
   erase-screen                         " erase-screen" shows
   false to inverse-screen?
   erase-screen  1 logo 2 2 draw-logo   " draw-logo" shows
;

\ What is set while probing holds for each instance.
pixels to frame-buffer-adr
glyphs 2 3 1 ascii ` 4 set-font

: noting-busy  ( char -- )  frame-buffer-busy? .  fb8-draw-character  ;
: install  ( -- )  false to bits?  16 11 3 3 fb8-install  ;
: remove   ( -- )  " is-remove" step  ;
: test     ( -- code )  77  ;

['] install is-install
['] remove  is-remove
['] test    is-selftest

external

: fonts  ( -- )
   " set-font" step  char-width . char-height . fontbytes .
   ascii b >font glyphs - .  ascii z >font glyphs - .
   " default-font" step  default-font 5 0  do  .  loop  c@ .
;

: eight-bits  ( -- )
   routines
   " fb8-install" step
   ['] fb8-draw-character    ['] draw-character    runs?
   ['] fb8-reset-screen      ['] reset-screen      runs?
   ['] fb8-toggle-cursor     ['] toggle-cursor     runs?
   ['] fb8-erase-screen      ['] erase-screen      runs?
   ['] fb8-blink-screen      ['] blink-screen      runs?
   ['] fb8-invert-screen     ['] invert-screen     runs?
   ['] fb8-insert-characters ['] insert-characters runs?
   ['] fb8-delete-characters ['] delete-characters runs?
   ['] fb8-insert-lines      ['] insert-lines      runs?
   ['] fb8-delete-lines      ['] delete-lines      runs?
   ['] fb8-draw-logo         ['] draw-logo         runs?
;

: one-bit  ( -- )
   true to bits?  16 11 3 3 fb1-install
   routines
   text 1 fb1-slide-up  " fb1-slide-up" shows
   " fb1-install" step
   ['] fb1-draw-character    ['] draw-character    runs?
   ['] fb1-reset-screen      ['] reset-screen      runs?
   ['] fb1-toggle-cursor     ['] toggle-cursor     runs?
   ['] fb1-erase-screen      ['] erase-screen      runs?
   ['] fb1-blink-screen      ['] blink-screen      runs?
   ['] fb1-invert-screen     ['] invert-screen     runs?
   ['] fb1-insert-characters ['] insert-characters runs?
   ['] fb1-delete-characters ['] delete-characters runs?
   ['] fb1-insert-lines      ['] insert-lines      runs?
   ['] fb1-delete-lines      ['] delete-lines      runs?
   ['] fb1-draw-logo         ['] draw-logo         runs?
;

\ toke has no names for foreground-color and background-color.
: colors  ( -- )
   0 0 encode-bytes " iso6429-1983-colors" property  install
   " colors" step
   tokenizer[ h# 1 emit-byte h# 68 emit-byte ]tokenizer .  tokenizer[ h# 1 emit-byte h# 69 emit-byte ]tokenizer .
   4 tokenizer[ h# c3 emit-byte h# 1 emit-byte h# 68 emit-byte ]tokenizer
   9 tokenizer[ h# c3 emit-byte h# 1 emit-byte h# 69 emit-byte ]tokenizer
   text toggle-cursor  " colors" shows
;

: busy  ( -- )
   " frame-buffer-busy?" step  frame-buffer-busy? .
   ['] noting-busy to draw-character  " a" " write" my-self $call-method drop
;

: written  ( -- )  " write" shows  " cursor" step  line# . column# .  ;

fcode-end
